import express, { type ErrorRequestHandler, type Handler, Router } from 'express';
import session from 'express-session';
import { TiesError } from 'mongoose-ties';
import { Passport } from 'passport';
import { Strategy } from 'passport-local';
import type { Models, UserDocument } from './models';
import { homePage, signInPage } from './pages';
import { verifyPassword } from './passwords';

/** Passport keeps the signed-in user's document in `req.user`, which is where the library looks for it. */
export function signIn({ User }: Models, secret: string): Router {
  async function findAccount(email: unknown, password: unknown): Promise<UserDocument | false> {
    if (typeof email !== 'string' || typeof password !== 'string') return false;
    const user = await User.findOne({ email }).select('+passwordHash');
    return (await verifyPassword(password, user?.passwordHash)) && (user ?? false);
  }

  const passport = new Passport();
  passport.use(
    new Strategy({ usernameField: 'email' }, (email, password, done) => {
      findAccount(email, password).then(done.bind(null, null), done);
    }),
  );
  passport.serializeUser((user, done) => {
    done(null, user instanceof User && user.id);
  });
  passport.deserializeUser((id: string, done) => {
    User.findById(id).then(done.bind(null, null), done);
  });

  const welcome: Handler = (req, res) => {
    if (req.is('urlencoded')) res.redirect(303, '/');
    else res.sendStatus(204);
  };
  const refuse: ErrorRequestHandler = (error: Error, req, res, next) => {
    const message = 'The email or the password is wrong.';
    if (error.name !== 'AuthenticationError') next(error);
    else if (req.is('urlencoded')) res.status(401).send(signInPage(message));
    else next(new TiesError('UNAUTHENTICATED', message));
  };
  /* eslint-disable @typescript-eslint/no-unsafe-assignment -- Passport types its middleware as `any` */
  const authenticate: Handler = passport.authenticate('local', { failWithError: true });
  const restoreUser: Handler = passport.session();
  /* eslint-enable @typescript-eslint/no-unsafe-assignment */

  return Router()
    .use(session({ secret, resave: false, saveUninitialized: false, cookie: { sameSite: 'lax' } }), restoreUser)
    .get('/', (req, res) => res.send(req.user instanceof User ? homePage(req.user.name) : signInPage()))
    .post('/sign-in', express.json(), express.urlencoded({ extended: false }), authenticate, welcome, refuse)
    .post('/sign-out', (req, _res, next) => req.session.destroy(next), welcome);
}

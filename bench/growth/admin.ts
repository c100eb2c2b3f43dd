import express from 'express';
import { type Connection, Schema } from 'mongoose';
import { adminRouter, configure, hasRoles, isOwnable, migrate, Owner, ref, Role, withPlugins } from '../../index';
import type { Lab } from '../lab';
import type { Contender } from '../measure';
import { fill, userId } from '../sample-rows';

const [OPERATOR, LEAVER, TEAM] = [userId(0).toString(), userId(1).toString(), userId(0).toString()];

const PAGES = {
  'the users': '/',
  "a user's page": `/${LEAVER}`,
  'the activity': '/activity',
  "one user's activity": `/activity?user=${LEAVER}`,
  "a team's members": `/places/Team/${TEAM}`,
  "a role's holders": '/roles/editor',
  'what a user owns': `/ownership?owner=${LEAVER}`,
};

/** Every user is an editor in one team, and has an entry in the activity that says so. */
async function fillOffice(connection: Connection, users: number): Promise<void> {
  const User = connection.model('User', withPlugins(new Schema({ name: String, email: String }), hasRoles));
  const Post = connection.model('Post', withPlugins(new Schema({ title: String }), isOwnable));
  await connection.model('Team', new Schema({ name: String })).create({ _id: TEAM, name: 'Everyone' });
  await migrate({ connection });
  await Role.using(connection).define({ editor: { permissions: ['update_posts'] } });
  await fill(connection, 'users', users, (index) => ({
    _id: userId(index),
    name: `Zoë Müller ${String(index)}`,
    email: `user${String(index)}@example.com`,
  }));
  await fill(connection, 'ties_grants', users, (index) => ({
    ...{ holder_type: 'User', holder_id: userId(index), role: 'editor', permission: null },
    ...{ scope_type: 'Team', scope_id: userId(0), expires_at: null },
  }));
  await fill(connection, 'ties_activity', users, (index) => ({
    ...{ action: 'granted', item: { kind: 'role', _id: 'editor', name: 'editor' }, is_confirmed: true },
    ...{ by: { type: 'User', id: userId(0) }, to: { type: 'User', id: userId(index) }, created_at: new Date(index) },
    ...{ people: [`User:${OPERATOR}`, `User:${userId(index).toString()}`], roles: ['editor'] },
  }));
  await (await User.findById(OPERATOR).orFail()).addRole('administrator');
  await Owner.giveMany(
    ref(User, LEAVER),
    await Post.insertMany(Array.from({ length: 100 }, () => ({ title: 'A post' }))),
  );
}

function pageOf(lab: Lab, name: string, connection: Connection, url: string): Promise<Contender<Buffer>> {
  const app = express().use((req, res, next) => {
    [req.url, res.locals.user] = [url, ref(connection.model('User'), OPERATOR)];
    next();
  });
  return lab.serve(name, app.use(adminRouter({ secret: 'of the benchmark', places: ['Team'] })));
}

export async function admin(lab: Lab): Promise<void> {
  configure({ currentUser: (req: express.Request): unknown => req.res?.locals.user });
  const [many, few] = [lab.settings.rows / 10, lab.settings.rows / 100];
  const [large, small] = [await lab.connect('large'), await lab.connect('small')];
  await fillOffice(large, many);
  await fillOffice(small, few);
  const countRows = (page: Buffer): number => page.toString().split('<th scope="row">').length - 1;

  for (const [title, url] of Object.entries(PAGES)) {
    await lab.compare({
      title: `Admin pages: ${title}`,
      target: 1.5,
      contenders: [
        await pageOf(lab, `${many.toLocaleString('en')} users`, large, url),
        await pageOf(lab, `${few.toLocaleString('en')} users`, small, url),
      ],
      answer: countRows,
      isPlausible: (page) => countRows(page) > 0,
    });
  }

  // The last user is the only match, so the search reads every one.
  const last = String(many - 1);
  const page = await pageOf(lab, 'mongoose-ties', large, `/?q=muller+${last}`);
  const pattern = new RegExp(`Müller ${last}`, 'i');
  await lab.compare({
    title: 'Admin pages: a search that reads every user',
    contenders: [
      { name: page.name, run: async () => countRows(await page.run()) },
      {
        name: 'a plain pattern, with no page',
        run: () => large.collection('users').countDocuments({ $or: [{ name: pattern }, { email: pattern }] }),
      },
    ],
    isPlausible: (count) => count === 1,
  });
}

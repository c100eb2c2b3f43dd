import { expect } from 'chai';
import express from 'express';
import type { Connection } from 'mongoose';
import {
  allowAllAuthorizer,
  authorizeOwnerInRequest,
  authorizeOwnerOfBoundModel,
  configure,
  membershipAuthorizer,
  ref,
} from 'mongoose-ties';
import { newId, ObjectId, schemaOf, throwsSetup, usersOn } from '../../policies/fixtures';
import { defer, openConnection } from '../../support';
import { ok, type Send, serve } from './app';

describe('the middlewares of owner access', () => {
  const [ours, alsoOurs, theirs] = [newId(), newId(), newId()].map(String) as [string, string, string];
  const PAYER = { typePath: 'payer.kind', idPath: 'payer.id' };
  let connection: Connection, Team: any, Account: any, ada: any, mine: any, foreign: any, send: Send;

  const team = (owner_id: unknown) => ({ owner_type: 'Team', owner_id });
  const bind = (authorize: any): void => configure({ ownerAuthorizer: { authorize, scope: () => ({}) } });

  before(async () => {
    connection = await openConnection();
    Team = connection.model('Team', schemaOf({}));
    Account = connection.model(
      'Account',
      schemaOf({ owner_type: String, owner_id: ObjectId, payer: { kind: String, id: ObjectId } }),
    );
    ada = await usersOn(connection).create({});
    [mine, foreign] = await Account.insertMany(
      [ours, theirs].map((id) => ({ ...team(id), payer: { kind: 'Team', id } })),
    );
    const load = (req: any, res: any, next: any) =>
      Account.findById(req.params.id).then((account: any) => {
        res.locals.account = account?.set(req.query) ?? null;
        next();
      }, next);
    send = serve((app) => {
      app.post('/accounts', authorizeOwnerInRequest(), ok);
      app.post('/payers', authorizeOwnerInRequest(PAYER), ok);
      app.all('/accounts/:id', load, authorizeOwnerOfBoundModel('account'), ok);
      app.put('/payers/:id', load, authorizeOwnerOfBoundModel('account', PAYER), ok);
      app.put('/unloaded', authorizeOwnerOfBoundModel('account'), ok);
      app.put('/text/:id', express.text(), load, authorizeOwnerOfBoundModel('account'), ok);
    });
  });

  beforeEach(() => {
    configure({ ownerAuthorizer: membershipAuthorizer((user) => [user, ref(Team, ours), ref(Team, alsoOurs)]) });
    defer(() => configure({ ownerAuthorizer: allowAllAuthorizer }));
  });

  const create = (body?: object, user = ada) => send(user, 'post', '/accounts').send(body);
  const update = (body?: object, user = ada) => send(user, 'put', `/accounts/${mine.id}`).send(body);

  describe('authorizeOwnerInRequest()', () => {
    it('lets a body through that names an owner of the user, as JSON or as a form', async () => {
      await create(team(ours)).expect(200);
      await create({ owner_type: 'User', owner_id: ada.id }).expect(200);
      await send(ada, 'post', '/accounts').type('form').send(team(ours)).expect(200);
    });

    it('answers 403 for another owner, another type or a malformed id, and 401 to a guest', async () => {
      for (const body of [team(theirs), { owner_type: 'User', owner_id: ours }, team('nonsense'), team(5)])
        await create(body).expect(403);
      await create(team(ours), null).expect(401);
    });

    it('refuses a body without a whole pair, even when everything is allowed', async () => {
      configure({ ownerAuthorizer: allowAllAuthorizer });
      await create(team(theirs), null).expect(200);
      for (const body of [undefined, {}, { owner_type: 'Team' }, { owner_id: ours }]) await create(body).expect(403);
      await send(ada, 'post', `/accounts?owner_type=Team&owner_id=${ours}`).expect(403);
    });

    it('gives the authorizer the pair as it was sent, and a guest as null', async () => {
      const asked: unknown[] = [];
      bind((...args: unknown[]) => asked.push(args) > 0);
      await send(undefined, 'post', '/accounts').send(team(0)).expect(200);
      expect(asked).to.eql([[null, 'Team', 0]]);
    });

    it('reads nested paths, spelt either way', async () => {
      const post = (body: object) => send(ada, 'post', '/payers').send(body);
      await post({ payer: { kind: 'Team', id: ours } }).expect(200);
      await post({ 'payer.kind': 'Team', 'payer.id': theirs }).expect(403);
      await post({ payer: { kind: 'Team', id: ours }, 'payer.id': theirs }).expect(422);
    });
  });

  describe('authorizeOwnerOfBoundModel()', () => {
    it('judges the stored owner when the body names none', async () => {
      await send(ada, 'get', `/accounts/${mine.id}`).expect(200);
      await update({ name: 'renamed' }).expect(200);
      await send(ada, 'get', `/accounts/${foreign.id}`).expect(403);
      await update({}, null).expect(401);
    });

    it('needs both the old owner and the new one for a move', async () => {
      await update(team(alsoOurs)).expect(200);
      await update(team(theirs)).expect(403);
      await send(ada, 'put', `/accounts/${foreign.id}`).send(team(ours)).expect(403);
    });

    it('completes half a pair from the record', async () => {
      await update({ owner_id: alsoOurs }).expect(200);
      await update({ owner_type: 'Team' }).expect(200);
      await update({ owner_id: ada.id }).expect(403);
      await update({ owner_type: 'User' }).expect(403);
    });

    it('ignores what an earlier handler set on the document', async () => {
      await send(ada, 'put', `/accounts/${foreign.id}?owner_id=${ours}`).expect(403);
    });

    it('sees a move on nested paths, and refuses a body that would clear them', async () => {
      const put = (body: object) => send(ada, 'put', `/payers/${mine.id}`).send(body);
      await put({ payer: { id: alsoOurs } }).expect(200);
      await put({ 'payer.id': theirs }).expect(403);
      await put({ payer: null }).expect(422);
    });

    it('answers 404 when the local is null, and fails when there is none', async () => {
      await send(ada, 'get', `/accounts/${newId()}`).expect(404);
      expect((await send(ada, 'put', '/unloaded').expect(500)).body.message).to.include('res.locals.account');
    });

    it('answers 422 to a body that is text', async () => {
      await send(ada, 'put', `/text/${mine.id}`)
        .type('text')
        .send(JSON.stringify(team(theirs)))
        .expect(422);
    });
  });

  for (const [name, submit] of Object.entries({ 'in a request': create, 'of a bound model': update })) {
    describe(`for the owner ${name}`, () => {
      it('answer 422, naming the field, to a type or an id that is not text or a number', async () => {
        bind(() => true);
        for (const field of ['owner_type', 'owner_id']) {
          for (const value of [{ $ne: null }, { _id: theirs }, [ours], null, true, '']) {
            const { body } = await submit({ ...team(ours), [field]: value }).expect(422);
            expect(body.errors).to.have.keys(field);
          }
        }
        await submit({ ...team(ours), 'owner_id.0': theirs }).expect(422);
        await submit().type('form').send(`owner_type=Team&owner_id=${ours}&owner_id=${theirs}`).expect(422);
      });

      it('answer 422 to an update operator or a pipeline', async () => {
        bind(() => true);
        await submit({ ...team(ours), $set: team(theirs) }).expect(422);
        await submit([{ $set: team(theirs) }]).expect(422);
      });

      it('refuse unless the authorizer says true, and fail when it throws', async () => {
        bind(async () => 'yes');
        await submit(team(ours)).expect(403);
        for (const reason of [new Error('broken'), undefined, 'route']) {
          bind(() => Promise.reject(reason));
          await submit(team(ours)).expect(500);
        }
      });
    });
  }

  it('throw as they are declared with wrong arguments', () => {
    throwsSetup(() => authorizeOwnerInRequest({ idPath: '$id' }), /"idPath"/);
    throwsSetup(() => authorizeOwnerOfBoundModel(Account), /name of a local/);
  });
});

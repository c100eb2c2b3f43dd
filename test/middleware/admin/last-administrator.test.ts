import { AsyncLocalStorage } from 'node:async_hooks';
import { expect } from 'chai';
import { Schema } from 'mongoose';
import { events, hasRoles } from 'mongoose-ties';
import { commandsDuring, defer, failCommand } from '../../support';
import { openStore, serve, type Site, type Store } from './site';
import type { Visitor } from './visitor';

const ROLE = { role: 'administrator' };
const LATER = { ...ROLE, expires_at: '2040-01-01' };

describe('admin pages: the last lasting administrator', () => {
  let store: Store;
  let site: Site;
  let ada: any;
  /** A lasting administrator who is deactivated as soon as each request has let her in, and so does not count. */
  let deputy: Visitor;
  let Deputy: any;
  const request = new AsyncLocalStorage<{ lookups: number }>();
  /** Runs when a user is looked up, so that a test can act in the middle of a request. */
  let onLookup: ((filter: string) => Promise<void>) | undefined;

  const grants = () => store.connection.collection('ties_grants');
  const lasting = () => grants().countDocuments({ ...ROLE, holder_type: 'User', expires_at: null });
  const remove = (by: Visitor, user: any) => by.post(`/${user.id}/roles/remove`, ROLE);
  const limit = (by: Visitor, user: any) => by.post(`/${user.id}/roles`, LATER);

  before(async () => {
    const schema = new Schema({ name: String, deleted: Boolean }).pre('find', async function () {
      await onLookup?.(JSON.stringify(this.getFilter()));
      this.where({ deleted: { $ne: true } });
    });
    store = await openStore(schema);
    const deactivated = new Schema({}).plugin(hasRoles).pre('find', function () {
      if (request.getStore()!.lookups++ > 0) this.where({ _id: null });
    });
    Deputy = store.connection.model('Deputy', deactivated);
    site = await serve(store, { prepare: (app) => app.use((_req, _res, next) => request.run({ lookups: 0 }, next)) });
  });

  beforeEach(async () => {
    onLookup = undefined;
    await store.reset();
    ada = await store.user('Ada', 'administrator');
    const user = await Deputy.create({});
    await user.addRole('administrator');
    deputy = site.as(user);
    await deputy.token();
  });

  it('can be neither removed nor given an expiry', async () => {
    const before = await store.dump();
    for (const end of [remove, limit]) {
      const page = await end(deputy, ada);
      expect([page.status, page.text.includes('last administrator')]).to.deep.equal([409, true]);
    }
    expect(await store.dump()).to.deep.equal(before);
  });

  it('can go once there is another', async () => {
    await deputy.change(`/${(await store.user('Bob')).id}/roles`, ROLE);
    await deputy.change(`/${ada.id}/roles/remove`, ROLE);
    expect(await ada.hasRole('administrator')).to.equal(false);
  });

  it('is not replaced by a holder who is gone, hidden, no user or an administrator for a time', async () => {
    await (await store.user('Temp')).addRole('administrator', { expiresAt: '2040-01-01' });
    await store.User.collection.deleteOne({ _id: (await store.user('Gone', 'administrator'))._id });
    await (await store.user('Hidden', 'administrator')).updateOne({ deleted: true });
    await (await store.Team.create({})).addRole('administrator');
    expect((await remove(deputy, ada)).status).to.equal(409);
  });

  it('need not exist for an expiring administrator to be appointed or removed', async () => {
    await ada.removeRole('administrator');
    expect((await limit(deputy, ada)).status).to.equal(303);
    expect(await ada.hasRole('administrator')).to.equal(true);
    expect((await remove(deputy, ada)).status).to.equal(303);
    expect(await ada.hasRole('administrator')).to.equal(false);
  });

  it('survives a removal of the other one in the middle of its own', async () => {
    const bob = await store.user('Bob', 'administrator');
    let inner: number | undefined;
    onLookup = async (filter) => {
      if (!filter.includes(bob.id)) return;
      onLookup = undefined;
      inner = (await remove(deputy, bob)).status;
    };
    const outer = (await remove(deputy, ada)).status;
    expect([inner, outer, await lasting()]).to.deep.equal([303, 409, 1]);
  });

  it('survives when all are ended at once', async () => {
    for (let round = 0; round < 6; round++) {
      const all = [ada, await store.user('Bob'), await store.user('Cy')];
      await grants().deleteMany({ holder_type: 'User', expires_at: null });
      for (const user of all) await user.addRole('administrator');
      const pages = await Promise.all(all.map((user, index) => ((round + index) % 2 ? remove : limit)(deputy, user)));
      expect(pages.map(({ status }) => status).sort()).to.deep.equal([303, 303, 409]);
      expect(await lasting()).to.equal(1);
    }
  });

  it('survives when two administrators remove each other', async () => {
    const bob = await store.user('Bob');
    for (let round = 0; round < 5; round++) {
      for (const user of [ada, bob]) await user.addRole('administrator');
      const [one, other] = [site.as(ada), site.as(bob)];
      await Promise.all([one.token(), other.token()]);
      await Promise.all([remove(one, bob), remove(other, ada)]);
      expect(await lasting()).to.equal(1);
    }
  });

  it('loses nothing, and blocks nothing, when a removal fails at any of its writes', async () => {
    const bob = await store.user('Bob', 'administrator');
    const writes = (await commandsDuring(store.connection, () => remove(deputy, bob))).filter(
      ({ name, collection }) => name === 'findAndModify' && collection === 'ties_grants',
    );
    expect(writes).not.to.be.empty;
    for (let skip = 0; skip < writes.length; skip++) {
      for (const user of [ada, bob]) await user.addRole('administrator');
      const failure = {
        failCommands: ['findAndModify'],
        errorCode: 8,
        mode: { skip },
        namespace: `${store.connection.name}.ties_grants`,
      };
      expect((await failCommand(store.connection, failure, () => remove(deputy, ada))).status).to.equal(500);
      expect(await lasting()).to.equal(2);
      expect([(await remove(deputy, bob)).status, (await remove(deputy, ada)).status]).to.deep.equal([303, 409]);
    }
  });

  it('announces each real change once, as a plain grant', async () => {
    const heard: any[] = [];
    for (const name of ['roleAdded', 'roleRemoved'] as const) {
      const listener = (event: object) => heard.push({ name, ...event });
      events.on(name, listener);
      defer(() => events.off(name, listener));
    }
    const bob = await store.user('Bob');
    await limit(deputy, bob);
    await deputy.post(`/${bob.id}/roles`, ROLE);
    for (const end of [limit, limit, remove, remove]) await end(deputy, bob);
    const later = new Date(LATER.expires_at);
    expect(heard.map(({ name, record, previous }) => [name, record.expires_at, previous?.expires_at])).to.deep.equal([
      ['roleAdded', later, undefined],
      ['roleAdded', null, later],
      ['roleAdded', later, null],
      ['roleRemoved', later, undefined],
    ]);
    const fields =
      'id holder_type holder_id role permission scope_type scope_id expires_at created_at updated_at by_type by_id'.split(
        ' ',
      );
    for (const record of heard.flatMap((event) => [event.record, event.previous ?? []].flat()))
      expect(record).to.have.all.keys(fields);
  });
});

import { expect } from 'chai';
import { ref } from 'mongoose-ties';
import { Signer } from '../../../middleware/admin/signer';
import { openStore, SECRET, serve, type Site, type Store } from './site';

describe('admin pages: tokens', () => {
  let store: Store;
  let site: Site;
  let ada: any;
  let token: string;

  const create = async (at: Site, _csrf: string, name = 'Refused') =>
    (await at.as(ada).post('/roles', { name, _csrf })).status;

  before(async () => {
    store = await openStore();
    site = await serve(store);
    ada = await store.user('Ada', 'administrator');
    token = await site.as(ada).token();
  });

  afterEach(async () => {
    expect(await store.roles.find('refused')).to.equal(null);
  });

  it('refuses a token that was altered', async () => {
    const altered = [token.slice(0, -1), `${token}x`, `z${token}`, `${token.slice(0, -1)}é`, 'NaN.', '.'];
    for (const wrong of altered) expect(await create(site, wrong), wrong).to.equal(403);
  });

  it('accepts the token of another process with the same secret, and of none with another', async () => {
    expect(await create(await serve(store), token, 'Accepted')).to.equal(303);
    expect(await create(await serve(store, { secret: 'another secret' }), token)).to.equal(403);
  });

  it('refuses the token of a user with the same id in another database', async () => {
    const other = await openStore();
    await (await other.User.create({ _id: ada._id })).addRole('administrator');
    expect(await create(await serve(other), token)).to.equal(403);
  });

  it('refuses a token after a day', async () => {
    const signedAgo = (hours: number) => {
      const { now } = Date;
      Date.now = () => now() - hours * 3_600_000;
      try {
        return new Signer(SECRET, ref(store.User, ada.id)).sign('form');
      } finally {
        Date.now = now;
      }
    };
    expect(await create(site, signedAgo(23), 'In time')).to.equal(303);
    expect(await create(site, signedAgo(25))).to.equal(403);
  });

  it('takes the token only from a form', async () => {
    const json = {
      method: 'POST',
      headers: { 'content-type': 'application/json' },
      body: JSON.stringify({ name: 'Refused', _csrf: token }),
    };
    expect((await site.as(ada).open('/admin/users/roles', json)).status).to.equal(403);
    expect(
      (await site.as(ada).send(`/roles?_csrf=${token}`, new URLSearchParams({ name: 'Refused' }))).status,
    ).to.equal(403);
  });

  it('does not offer a forged form again with a good token', async () => {
    const page = await site.as(ada).post('/roles', { name: 'Refused', _csrf: 'forged' });
    expect(page.text).to.include('Reload');
    expect(page.tags('form')).to.be.empty;
  });

  it('shows a message only as it was signed, and only to its user', async () => {
    const address = (await site.as(ada).post('/roles', { name: 'Announced' })).headers.get('location') ?? '';
    expect((await site.as(ada).open(address)).notice).to.equal('Created the role “Announced”.');
    expect((await site.as(ada).open(address.replace('Created', 'Lost'))).notice).to.equal(undefined);
    expect((await site.as(await store.user('Bo', 'administrator')).open(address)).notice).to.equal(undefined);
    expect(await create(site, new URL(address, site.origin).searchParams.get('signed') ?? '')).to.equal(403);
  });
});

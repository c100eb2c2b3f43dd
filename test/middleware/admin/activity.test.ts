import { expect } from 'chai';
import { configureForTest, failCommand, listenTo } from '../../support';
import { openStore, serve, type Site, type Store } from './site';
import type { Visitor } from './visitor';

describe('admin pages: activity', () => {
  let store: Store, site: Site, ada: any, ben: any, admin: Visitor;
  const entries = () => store.connection.collection('ties_activity');
  const changes = async (query = '') =>
    (await admin.get(`/activity${query}`)).rows.map((row) => row.replace(/ \d{4}-\S+ \S+ UTC$/, ''));

  before(async () => {
    store = await openStore();
    site = await serve(store, { places: ['Team'] });
  });

  beforeEach(async () => {
    await store.reset();
    [ada, ben] = [await store.user('Ada', 'administrator'), await store.user('Ben')];
    await store.role('editor', ['edit']);
    admin = site.as(ada);
  });

  it('has one entry for every kind of change, newest first, with who, what, to whom and where', async () => {
    const team = await store.Team.create({ name: '<i>Red</i>' });
    await admin.change('/roles', { name: 'Chief' });
    await admin.change('/roles/chief', { name: 'Boss' });
    await admin.change('/roles/chief/inherits', { inherits: 'editor' });
    await admin.change('/roles/matrix', { grant: 'chief|edit', was: 'editor|edit' });
    await admin.change(`/${ben.id}/roles`, {
      role: 'chief',
      in_type: 'Team',
      in_id: team.id,
      expires_at: '2040-01-01',
    });
    await admin.change(`/${ben.id}/roles/remove`, { role: 'chief', in_type: 'Team', in_id: team.id });
    await admin.change(`/${ben.id}/roles`, { role: 'administrator', expires_at: '2040-01-01' });
    await admin.change(`/${ben.id}/roles/remove`, { role: 'administrator' });
    await admin.change('/permissions/edit/delete');

    expect((await changes()).toReversed()).to.eql([
      'Created the role Chief Ada',
      'Renamed the role Boss It was “Chief” Ada',
      'Edited the role Boss Now inherits “editor” Ada',
      'Edited the role Boss Added “edit” Ada',
      'Edited the role editor Removed “edit” Ada',
      'Gave the role Boss to Ben in <i>Red</i> Until 2040-01-01 00:00 UTC Ada',
      'Removed the role Boss from Ben in <i>Red</i> Ada',
      'Gave the role Administrator to Ben Until 2040-01-01 00:00 UTC Ada',
      'Removed the role Administrator from Ben Ada',
      'Deleted the permission edit Ada',
    ]);
    expect((await admin.get('/activity')).html).not.to.include('<i>');
    expect(await changes('?user=ben')).to.have.length(4);
    expect(await changes('?role=editor')).to.have.length(2);
    expect(await changes('?user=ben&role=chief')).to.have.length(2);
    expect((await admin.get(`/${ben.id}`)).text)
      .to.include('Removed the role Boss from Ben')
      .and.not.include('Created the role');
  });

  it('has none for a change that is refused or changes nothing', async () => {
    await ben.addRole('editor');
    await admin.change(`/${ben.id}/roles`, { role: 'editor' });
    await admin.change(`/${ben.id}/roles/remove`, { role: 'administrator' });
    await admin.change('/roles/editor', { name: 'editor' });
    await admin.change('/roles/matrix', { grant: 'editor|edit' });
    expect((await admin.post(`/${ben.id}/roles`, { role: 'authenticated' })).status).to.equal(422);
    expect((await admin.post(`/${ada.id}/roles`, { role: 'editor' })).status).to.equal(403);
    expect(await entries().countDocuments()).to.equal(0);
  });

  it('makes no change without its entry, at whichever write the server stops answering', async () => {
    configureForTest({ onError: () => undefined });
    await admin.token();
    const outcomes = [];
    for (let skip = 0; skip <= 3; skip++) {
      await Promise.all([entries().deleteMany({}), ben.removeRole('editor')]);
      const failure = { mode: { skip }, failCommands: ['findAndModify'], errorCode: 8 };
      await failCommand(store.connection, failure, () => admin.post(`/${ben.id}/roles`, { role: 'editor' }));
      outcomes.push([await ben.hasRole('editor'), (await changes()).map((row) => row.includes('Not confirmed'))]);
    }
    expect(outcomes).to.eql([
      [false, []],
      [false, [true]],
      [true, [true]],
      [true, [false]],
    ]);
    site.failures.length = 0;
  });

  it('pages without repeating or skipping, and still finds a user who was deleted', async () => {
    for (let index = 0; index < 14; index++) {
      await admin.change(`/${ben.id}/roles`, { role: 'editor' });
      await admin.change(`/${ben.id}/roles/remove`, { role: 'editor' });
    }
    await ben.deleteOne();
    const first = await admin.get(`/activity?user=${ben.id}`);
    const second = await admin.open(first.link('next'));
    expect([first.rows.length, second.rows.length, second.link('next')]).to.eql([25, 3, undefined]);
    expect(second.rows.map((row) => row.split(' ')[0])).to.eql(['Gave', 'Removed', 'Gave']);
    expect((await admin.get('/activity?after=nonsense')).status).to.equal(422);
  });

  it('needs administer_users, and has no way to change an entry', async () => {
    await admin.change('/roles', { name: 'Chief' });
    expect([(await site.as(ben).get('/activity')).status, (await site.as().get('/activity')).status]).to.eql([
      403, 401,
    ]);
    expect((await admin.get('/activity')).html).not.to.include('method="post"');
    expect((await admin.post('/activity')).status).to.equal(404);
  });

  it('names the operator on the grant and in its events', async () => {
    const heard: unknown[] = [];
    for (const name of ['roleAdded', 'roleRemoved'] as const) listenTo(name, ({ by }) => heard.push(String(by.id)));
    await admin.change(`/${ben.id}/roles`, { role: 'editor' });
    expect((await ben.heldGrants())[0]).to.deep.include({ by_type: 'User', by_id: ada._id });
    await admin.change(`/${ben.id}/roles/remove`, { role: 'editor' });
    expect(heard).to.eql([ada.id, ada.id]);
  });
});

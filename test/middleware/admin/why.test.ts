import { expect } from 'chai';
import { addLibrary } from './library';
import { openStore, serve, type Site } from './site';

describe('admin pages: why', () => {
  let site: Site, ada: any, ben: any, olga: any, secret: any, open: any, folder: any;
  const ask = (operator: any, query: Record<string, string>) =>
    site.as(operator).get(`/why?${new URLSearchParams(query)}`);

  before(async () => {
    const store = await openStore();
    site = await serve(store);
    const { Folder, Book } = addLibrary(store);
    await store.role('support', ['administer_users']);
    await store.role('reader', ['read']);
    await store.roles.create({ name: 'Member', membership: true });
    [ada, ben, olga] = [
      await store.user('Ada', 'administrator'),
      await store.user('Ben Brown'),
      await store.user('Olga', 'support'),
    ];
    await store.user('Ben Black');
    const team = await store.Team.create({ name: 'Legal' });
    folder = await Folder.create({ name: 'Mergers' });
    await ben.addRole('member', { in: team });
    await team.addRole('reader', { in: folder });
    secret = await Book.create({ title: 'Takeover', price: 70, folder });
    open = await Book.create({ title: 'Almanac', shelf: 'open', price: 10, banned: ben });
  });

  it('says in words what allowed it, through which parent and which group', async () => {
    const { text } = await ask(ada, { user: 'brown', action: 'Book|view', record: 'takeover' });
    expect(text)
      .to.include('Allowed Ben Brown may do “view” on Takeover')
      .and.include('Ben Brown has the permission “read”, whether globally or for “Mergers”, as a member of Legal.');
  });

  it('says what refused it, and tells a restriction from a missing value', async () => {
    expect((await ask(ada, { user: ben.id, action: 'Book|lend', record: open.id })).text)
      .to.include('Refused')
      .and.include('is named in the “banned” of this record, and the rule keeps those out');
    expect((await ask(ada, { user: ben.id, action: 'Book|lend', record: secret.id })).text)
      .to.include('A value is missing')
      .and.include("does not meet the condition { price: { '$lt': 50 } }");
  });

  it('asks about a guest, a model and an administrator', async () => {
    expect((await ask(ada, { action: 'Book|create' })).text).to.include('Refused A guest may not');
    expect((await ask(ada, { user: ada.id, action: 'Book|create' })).text).to.include('Ada is an administrator');
  });

  it('gives no verdict that rests on the facts of a request, or on a record that was not named', async () => {
    for (const action of ['Book|print', 'Book|copy'])
      expect((await ask(ada, { user: ben.id, action, record: open.id })).text).to.include(
        'It may depend on the request',
      );
    expect((await ask(ada, { user: ben.id, action: 'Book|view' })).text)
      .to.include('none is named')
      .and.not.include('does not own');
  });

  it('shows nothing of a record, a parent or a field that the operator may not view', async () => {
    const hidden = await ask(olga, { user: ben.id, action: 'Book|view', record: secret.id });
    expect(hidden.text).to.include('Allowed').and.include('that Folder');
    for (const word of ['Takeover', 'Mergers', folder.id]) expect(hidden.html).not.to.include(word);
    expect((await ask(olga, { user: olga.id, action: 'Book|view', record: secret.id })).html).not.to.include('shelf');
    expect((await ask(olga, { action: 'Book|view', record: 'Takeov' })).text).to.include('No Book matches');

    const visible = await ask(olga, { user: olga.id, action: 'Book|lend', record: 'alma' });
    expect(visible.text).to.include('Almanac').and.include('a condition on its fields').and.not.include('price');
  });

  it('offers the users that a name fits, and answers for none of them yet', async () => {
    const page = await ask(ada, { user: 'ben', action: 'Book|create' });
    expect(page.text).to.include('Ben Brown').and.include('Ben Black').and.not.include('Allowed');
    const link = page.tags('a').find(({ href }) => href?.includes(`user=${ben.id}`));
    expect((await site.as(ada).open(link?.href)).text).to.include('Allowed Ben Brown');
  });

  it('needs administer_users, and an action that exists', async () => {
    expect([(await ask(ben, {})).status, (await ask(ada, { action: 'Book|burn' })).status]).to.eql([403, 404]);
  });
});

import { expect } from 'chai';
import { Schema } from 'mongoose';
import { Owner } from 'mongoose-ties';
import { addLibrary } from './library';
import { openStore, serve, type Site, type Store } from './site';
import type { Page, Visitor } from './visitor';

describe('admin pages: ownership', () => {
  let store: Store, site: Site, Book: any, Folder: any, ada: any, ben: any, cleo: any, book: any, admin: Visitor;

  /** Presses the button of a confirmation. */
  const confirm = (page: Page, visitor = admin) => {
    const { action = '' } = page.tags('form').find(({ method }) => method === 'post') ?? {};
    return visitor.open(action, { method: 'POST', body: page.form(action.split('?')[0]) });
  };

  before(async () => {
    const users = new Schema({ name: String, email: String, left: Boolean }).pre(/^find/, function (this: any) {
      this.where({ left: { $ne: true } });
    });
    store = await openStore(users);
    site = await serve(store);
    ({ Book, Folder } = addLibrary(store));
  });

  beforeEach(async () => {
    await store.reset();
    await Promise.all([Book.deleteMany(), Folder.deleteMany()]);
    [ada, ben, cleo] = [await store.user('Ada', 'administrator'), await store.user('Ben'), await store.user('Cleo')];
    book = await Book.createOwnedBy(ben, { title: 'Almanac' });
    admin = site.as(ada);
  });

  it('lists and counts what a user owns, a page at a time', async () => {
    await Owner.giveMany(ben, await Folder.insertMany(Array.from({ length: 25 }, () => ({ name: 'Papers' }))));
    const first = await admin.get('/ownership?owner=ben');
    expect([first.text.includes('Ben owns 26 things'), first.rows.length]).to.eql([true, 25]);
    expect((await admin.open(first.link('next'))).rows.join()).to.match(/^Almanac Book/);
  });

  it('transfers one thing after a confirmation, and shows it in its history and the activity', async () => {
    const question = await admin.get('/ownership/transfer?type=Book&thing=alma&to=cleo');
    expect([question.text.includes('Transfer “Almanac” to Cleo?'), await book.isOwnedBy(ben)]).to.eql([true, true]);
    const history = await admin.open((await confirm(question)).headers.get('location')!);
    expect(history.rows.map((row) => row.replace(/ \d.*/, ''))).to.eql(['Cleo Current Transferred by Ada', 'Ben']);
    expect((await admin.get('/activity?user=ben')).rows.join()).to.include('Transferred Almanac from Ben to Cleo Ada');
  });

  it('gives a thing that nobody owns', async () => {
    await book.revokeOwnership();
    await confirm(await admin.get(`/ownership/transfer?type=Book&thing=${book.id}&to=cleo`));
    expect(await book.isOwnedBy(cleo)).to.equal(true);
  });

  it('does not take a thing from someone who got it after the confirmation was shown', async () => {
    const question = await admin.get(`/ownership/transfer?type=Book&thing=${book.id}&to=cleo`);
    await Owner.give(ada, book);
    expect([(await confirm(question)).status, await book.isOwnedBy(ada)]).to.eql([409, true]);
  });

  it('transfers all that a hidden leaver owns, and asks again if the count has changed', async () => {
    await store.User.updateOne({ _id: ben._id }, { left: true });
    const question = await admin.get(`/ownership/transfer-all?owner=${ben.id}&to=cleo`);
    expect(question.text).to.include('Transfer 1 thing to Cleo?');
    await Folder.createOwnedBy(ben, {});
    const again = await confirm(question);
    expect([again.status, again.text.includes('Transfer 2 things to Cleo?'), await book.isOwnedBy(ben)]).to.eql([
      409,
      true,
      true,
    ]);
    const done = await admin.open((await confirm(again)).headers.get('location')!);
    expect(done.notice).to.match(/^Transferred 2 things from User \w+ to Cleo\.$/);
    expect((await Owner.history(book))[0].by_id).to.eql(ada._id);
    expect((await admin.get('/activity')).rows).to.have.length(1);
  });

  it('needs administer_ownerships and a token, and shows no more of a thing or a user than the operator may see', async () => {
    await store.role('support', ['administer_users']);
    await store.role('keeper', ['administer_ownerships']);
    const [support, keeper] = [site.as(await store.user('Sam', 'support')), site.as(await store.user('Kim', 'keeper'))];
    const transfer = `/ownership/transfer?type=Book&thing=${book.id}&to=${cleo.id}`;
    for (const path of ['/ownership', '/ownership/history', transfer, '/ownership/transfer-all'])
      expect((await support.get(path)).status).to.equal(403);
    expect((await support.post(transfer, { shown: `User:${ben.id}` })).status).to.equal(403);
    expect((await admin.post(transfer, { _csrf: 'wrong', shown: `User:${ben.id}` })).status).to.equal(403);

    for (const path of ['/ownership?owner=ben', transfer])
      expect((await keeper.get(path)).html)
        .to.include(book.id)
        .and.not.match(/Almanac|@example/);
    expect((await keeper.get(`/ownership/history?type=Team&thing=${book.id}`)).status).to.equal(404);
    expect(
      (await keeper.post(`/ownership/transfer?type=Book&thing=${book.id}&to=Kim`, { shown: `User:${ben.id}` })).status,
    ).to.equal(403);
    expect((await keeper.post('/ownership/transfer-all?owner=Ben&to=Kim', { shown: '1' })).status).to.equal(403);
    expect((await confirm(await keeper.get(transfer), keeper)).status).to.equal(303);
  });
});

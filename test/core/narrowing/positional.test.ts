import { expect } from 'chai';
import type { Connection } from 'mongoose';
import { rule, scopeAccessibleOwners } from 'mongoose-ties';
import { guarded, ObjectId, usersOn } from '../../policies/fixtures';
import { commandsDuring, configureForTest, openConnection } from '../../support';

describe('a positional $ in a narrowed query', () => {
  let connection: Connection, mira: any, otto: any, Page: any;
  const first = { 'comments.text': 'first' };
  const texts = async (): Promise<string[]> => (await Page.findOne()).comments.map(({ text }: any) => text);

  before(async () => {
    connection = await openConnection();
    [mira, otto] = await usersOn(connection).create([{}, {}]);
  });

  // Each rule matches the second element of an array, and the query asks for the first comment.
  beforeEach(async () => {
    const fields = { editors: [ObjectId], tags: [String], comments: [{ text: String, by: ObjectId }] };
    Page = guarded(connection, fields, {
      list: rule.author('editors'),
      sameList: rule.author('comments.by'),
      filter: rule.where({ tags: 'open' }),
      both: rule.allOf(rule.author('editors'), rule.where({ tags: { $elemMatch: { $eq: 'open' } } })),
    });
    await Page.create({
      editors: [otto._id, mira._id],
      tags: ['old', 'open'],
      comments: [
        { text: 'first', by: otto._id },
        { text: 'second', by: mira._id },
      ],
    });
  });

  for (const action of ['list', 'sameList', 'filter', 'both']) {
    for (const operation of ['updateOne', 'updateMany', 'findOneAndUpdate']) {
      it(`updates the element that the query names, in ${operation} under the rule "${action}"`, async () => {
        await Page[operation](first, { $set: { 'comments.$.text': 'new' } }).accessibleBy(mira, action);
        expect(await texts()).to.eql(['new', 'second']);
      });
    }

    it(`selects the element that the query names, under the rule "${action}"`, async () => {
      const page = await Page.findOne(first).accessibleBy(mira, action).select('comments.$').lean();
      expect(page.comments[0].text).to.equal('first');
    });
  }

  it('holds with no $set, and when the update is added after the helper', async () => {
    await Page.find(first).accessibleBy(mira, 'list').updateOne({}, { 'comments.$.text': 'new' });
    expect(await texts()).to.eql(['new', 'second']);
  });

  it("holds under an owner authorizer's filter", async () => {
    configureForTest({ ownerAuthorizer: { authorize: () => true, scope: (user) => ({ editors: user._id }) } });
    await scopeAccessibleOwners(Page.updateOne(first, { 'comments.$.text': 'new' }), mira);
    expect(await texts()).to.eql(['new', 'second']);
  });

  it('still keeps out a user whom the rule refuses', async () => {
    await Page.updateOne(first, { 'comments.$.text': 'new' }).accessibleBy(await mira.constructor.create({}), 'list');
    expect(await texts()).to.eql(['first', 'second']);
  });

  it('leaves the rule as it is, where an index can serve it, in a query with no $', async () => {
    const update = Page.updateOne(first, { 'comments.$[].text': 'new' }).accessibleBy(mira, 'list');
    const sent = await commandsDuring(connection, () => update);
    expect(JSON.stringify(sent.at(-1)?.command.updates[0].q))
      .to.include('editors')
      .and.not.include('$or');
  });
});

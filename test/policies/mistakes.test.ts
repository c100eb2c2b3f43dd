import { expect } from 'chai';
import type { Connection } from 'mongoose';
import {
  accessFilter,
  allowAllAuthorizer,
  membershipAuthorizer,
  policy,
  rule,
  standardAuthorOrClientPolicy,
  standardAuthorPolicy,
  standardClientPolicy,
  standardPolicy,
} from 'mongoose-ties';
import { mongooseSet } from '../core/fixtures';
import { openConnection } from '../support';
import { allowed, guarded, namesOf, ObjectId, throwsSetup, usersOn } from './fixtures';

describe('ordinary mistakes with policies', () => {
  let connection: Connection, ada: any, Note: any;

  before(async () => {
    connection = await openConnection();
    ada = await usersOn(connection).create({});
    Note = guarded(
      connection,
      { author_id: ObjectId, rank: Number },
      { view: rule.author(), rate: rule.anyOf(rule.author(), rule.not(rule.where({ rank: { $lt: 5 } }))) },
    );
    await Note.create([
      { name: 'hers', author_id: ada._id, rank: 1 },
      { name: 'top', rank: 9 },
      { name: 'other', rank: 1 },
    ]);
  });

  describe('an access filter that was not awaited', () => {
    const USES: Record<string, (filter: any) => unknown> = {
      'as a $match': (filter) => Note.aggregate([{ $match: filter }]),
      'spread into a $match': (filter) => Note.aggregate([{ $match: { ...filter, rank: 1 } }]),
      'spread into a find': (filter) => Note.find({ ...filter }),
      'spread into a deleteMany': (filter) => Note.deleteMany({ ...filter }),
      'in an $and': (filter) => Note.find({ $and: [filter] }),
      'in an $or of a $match': (filter) => Note.aggregate([{ $match: { $or: [filter] } }]),
      'given to the driver': (filter) => Note.collection.find(filter).toArray(),
    };
    const failureOf = async (use: () => unknown): Promise<string> => {
      try {
        return `It gave ${JSON.stringify(await use())}`;
      } catch (error) {
        return `It threw ${(error as Error).message}`;
      }
    };

    for (const [name, use] of Object.entries(USES)) {
      it(`fails ${name}, naming the await, whatever strictQuery says`, async () => {
        for (const strictQuery of [false, true, 'throw']) {
          mongooseSet('strictQuery', strictQuery);
          expect(await failureOf(() => use(accessFilter(ada, 'view', Note)))).to.match(/^It threw .*await/);
        }
      });
    }

    it('fails as the filter of every query', async () => {
      const operations = ['find', 'findOne', 'countDocuments', 'exists', 'deleteMany', 'deleteOne', 'findOneAndDelete'];
      const uses = [
        ...operations.map((operation) => (filter: unknown) => Note[operation](filter)),
        (filter: unknown) => Note.distinct('name', filter),
        (filter: unknown) => Note.updateMany(filter, { rank: 0 }),
        (filter: unknown) => Note.findOneAndUpdate(filter, { rank: 0 }),
        (filter: unknown) => Note.find().where(filter),
        (filter: unknown) => Note.find().merge(filter),
        (filter: unknown) => Note.bulkWrite([{ deleteMany: { filter } }]),
      ];
      for (const use of uses)
        expect(await failureOf(() => use(accessFilter(ada, 'view', Note))), String(use)).to.match(/^It threw/);
      expect(await Note.countDocuments({ rank: { $gt: 0 } })).to.equal(3);
    });

    it('fails if it came from a membership authorizer', async () => {
      const $match = membershipAuthorizer((user) => user).scope(ada, { typePath: 'type', idPath: 'id' });
      expect(await failureOf(() => Note.aggregate([{ $match }]))).to.match(/^It threw .*await/);
    });
  });

  it('an access filter works under sanitizeFilter, which still applies to what is joined with it', async () => {
    mongooseSet('sanitizeFilter', true);
    const filter = await accessFilter(ada, 'rate', Note);
    expect(namesOf(await Note.find(filter))).to.eql(['hers', 'top']);
    expect(namesOf(await Note.find({ ...filter, rank: 9 }).clone())).to.eql(['top']);
    expect(namesOf(await Note.find({ $and: [await accessFilter(ada, 'view', Note)] }))).to.eql(['hers']);
    expect(await Note.countDocuments(await accessFilter(null, 'view', Note))).to.equal(0);
    const injected = await Note.find({ ...filter, rank: { $ne: null } }).catch((error: Error) => error.name);
    expect(injected).to.equal('CastError');
  });

  describe('an argument too many', () => {
    const [a, b] = [rule.role('a'), rule.role('b')];
    const CALLS: [string, (...given: any[]) => unknown, ...unknown[]][] = [
      ['rule.not', rule.not, a, b],
      ['rule.role', rule.role, 'a', 'b'],
      ['rule.permission', rule.permission, 'a', undefined, 'b'],
      ['rule.author', rule.author, 'a', 'b'],
      ['rule.sameClient', rule.sameClient, 'a', 'b'],
      ['rule.owner', rule.owner, {}, { chain: true }],
      ['rule.where', rule.where, { a: 1 }, { b: 1 }],
      ['policy', policy, { rules: {} }, { rules: {} }],
      ['standardPolicy', standardPolicy, {}, { rules: {} }],
      ['standardAuthorPolicy', standardAuthorPolicy, {}, { rules: {} }],
      ['standardClientPolicy', standardClientPolicy, {}, { rules: {} }],
      ['standardAuthorOrClientPolicy', standardAuthorOrClientPolicy, {}, { rules: {} }],
      ['membershipAuthorizer', membershipAuthorizer, () => [], allowAllAuthorizer],
    ];
    for (const [name, call, ...given] of CALLS) {
      it(`is refused by ${name}()`, () => throwsSetup(() => call(...given), new RegExp(`^${name}\\(\\) takes `)));
    }

    it('is not the index and the list that map() passes', async () => {
      const view = rule.allOf(['anonymous', 'administrator'].map(rule.role).map(rule.not));
      const Open = guarded(connection, {}, { view });
      await Open.create({ name: 'open' });
      expect([await allowed(ada, 'view', Open), await allowed(null, 'view', Open)]).to.eql([['open'], []]);
    });
  });
});

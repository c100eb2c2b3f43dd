import { expect } from 'chai';
import type { RequestHandler } from 'express';
import { attachAccess, attachOwnership, policy, redact, requireRole, rule } from 'mongoose-ties';
import { guarded, ObjectId, throwsSetup } from '../../policies/fixtures';
import { anyone, type Office, openOffice } from '../../policies/writes/fixtures';
import { queriesDuring, sent } from './http';

const as =
  (user: unknown): RequestHandler =>
  (req, _res, next) => {
    Object.assign(req, { user });
    next();
  };

describe('attachAccess', () => {
  let office: Office, Note: any, notes: any[];
  const actions = ['update', 'delete'];

  before(async () => {
    office = await openOffice();
    const rules = {
      view: anyone,
      update: rule.author(),
      delete: rule.role('hr'),
      print: rule.when(({ paper }) => paper),
    };
    Note = guarded(office.connection, { author_id: ObjectId }, policy({ rules }));
    const authors = [office.ada, office.hana];
    notes = await Note.insertMany(Array.from({ length: 1000 }, (_, index) => ({ author_id: authors[index % 2]._id })));
  });

  it('answers each action for each document, for a user, an administrator and a guest', async () => {
    const answersFor = async (user: unknown) =>
      (await sent({ items: notes.slice(0, 2) }, as(user), attachAccess({ actions }))).json.items.map(({ can }: any) => [
        can.update,
        can.delete,
      ]);
    expect(await answersFor(office.ada)).to.eql([
      [true, false],
      [false, false],
    ]);
    expect(await answersFor(office.hana)).to.eql([
      [false, true],
      [true, true],
    ]);
    expect(await answersFor(office.root)).to.eql([
      [true, true],
      [true, true],
    ]);
    expect(await answersFor(undefined)).to.eql([
      [false, false],
      [false, false],
    ]);
  });

  it('adds only the actions that a policy has, and nothing to a model with no policy', async () => {
    const Memo = guarded(office.connection, {}, policy({ rules: { update: anyone } }));
    const { json } = await sent(
      [await Memo.create({}), office.red],
      as(office.ada),
      attachAccess({ actions, key: 'may' }),
    );
    expect(json.map(({ may }: any) => may)).to.eql([{ update: true }, undefined]);
  });

  it('completes a redacted copy, and passes on the facts of the request', async () => {
    const copy = await redact(office.ada, notes[0]);
    for (const paper of [true, false]) {
      const { json } = await sent(
        copy,
        as(office.ada),
        attachAccess({ actions: ['print'], context: async () => ({ paper }) }),
      );
      expect(json.can).to.eql({ print: paper });
    }
  });

  it("costs as many queries for 1,000 as for one, and shares a guard's grants and the copy of the payload", async () => {
    for (const some of [notes.slice(0, 1), notes]) {
      let copies = 0;
      const payload = { toJSON: () => (copies++, some) };
      const middleware = [as(office.ada), attachOwnership(), attachAccess({ actions }), requireRole('authenticated')];
      expect(await queriesDuring(office.connection, () => sent(payload, ...middleware))).to.have.members([
        'ties_grants',
        Note.collection.name,
        'ties_ownerships',
      ]);
      expect(copies).to.equal(1);
    }
  });

  it('sends an error, and no answers, if the user is no subject', async () => {
    const { status, json } = await sent(notes[0], as({ sub: 'claims' }), attachAccess({ actions }));
    expect([status, json]).to.eql([500, { caught: 'INVALID_SUBJECT' }]);
  });

  it('refuses bad options at once', () => {
    for (const options of [undefined, {}, { actions: [] }, { actions: 'update' }, { actions, key: '' }])
      throwsSetup(() => attachAccess(options as any), /attachAccess\(\)/);
  });
});

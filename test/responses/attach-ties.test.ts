import { expect } from 'chai';
import {
  attachAccess,
  attachFlags,
  attachOwnership,
  attachTies,
  can,
  Flag,
  flagable,
  hasPolicy,
  isOwnable,
  policy,
  rule,
} from 'mongoose-ties';
import { warningsDuring } from '../core/fixtures';
import { queriesDuring, sent } from '../middleware/responses/http';
import { schemaOf } from '../policies/fixtures';
import { type Office, openOffice } from '../policies/writes/fixtures';
import { rejectsWith } from '../support';

describe('attachTies', () => {
  let office: Office, Post: any, posts: any[];

  before(async () => {
    office = await openOffice();
    const rules = { update: rule.owner(), print: rule.when(({ paper }) => paper) };
    Post = office.connection.model(
      'Post',
      schemaOf({}).plugin(isOwnable).plugin(flagable).plugin(hasPolicy, policy({ rules })),
    );
    posts = [
      await Post.createOwnedBy(office.ada, {}),
      ...(await Post.insertMany(Array.from({ length: 200 }, () => ({})))),
    ];
    await Flag.flag(office.ada, posts[0], 'like');
  });

  it('gives what the three middlewares send, and leaves the payload alone', async () => {
    const payload = { items: posts.slice(0, 2), first: posts[0].toObject(), at: new Date(0) };
    const [ownership, flags, can] = [{ key: 'by' }, { types: ['like'] }, { actions: ['update'] }];
    const signIn = (req: any, _res: any, next: any) => ((req.user = office.ada), next());
    const { json } = await sent(payload, signIn, attachOwnership(ownership), attachFlags(flags), attachAccess(can));
    expect(await attachTies(payload, { user: office.ada, ownership, flags, can })).to.eql(json);
    expect(json.first).to.deep.include({ can: { update: true }, flags: { like: { count: 1, flagged: true } } });
    expect(payload.first).not.to.have.property('can');
  });

  it('takes true for the defaults, which for "can" are all actions, and gives subjects', async () => {
    const copy = await attachTies(posts[0], { ownership: true, flags: false, can: true });
    expect(copy)
      .to.deep.include({ can: { update: false, print: false } })
      .and.not.have.property('flags');
    expect(copy.ownership.owner.name).to.equal('Ada');
    expect(await can(office.ada, 'update', copy)).to.equal(true);
  });

  it('takes the facts themselves, or a function', async () => {
    for (const context of [{ paper: true }, async () => ({ paper: true })])
      expect((await attachTies(posts[0], { can: { context } })).can.print).to.equal(true);
  });

  it('costs as many queries for 200 as for one, and none for no subject', async () => {
    const count = async (payload: unknown) =>
      (
        await queriesDuring(office.connection, () =>
          attachTies(payload, { user: office.ada, ownership: true, flags: true, can: true }),
        )
      ).length;
    expect([await count(posts), await count(null)]).to.eql([await count(posts[0]), 0]);
  });

  it('refuses a query, claims, a bad option and a call that asks for nothing', async () => {
    await rejectsWith(attachTies(Post.find(), { flags: true }), 'INVALID_SUBJECT', /Await it/);
    await rejectsWith(attachTies(posts, { user: { sub: 1 }, flags: true }), 'INVALID_SUBJECT', /claims/);
    await rejectsWith(attachTies(posts, { flags: { type: [] } as any }), 'INVALID_SETUP', /no option "type"/);
    await rejectsWith(attachTies(posts, { user: office.ada }), 'INVALID_SETUP', /at least one/);
  });

  it('warns of an action that no policy has', async () => {
    expect((await warningsDuring(() => attachTies(posts[0], { can: { actions: ['updaet'] } }))).join()).to.include(
      '"updaet"',
    );
  });
});

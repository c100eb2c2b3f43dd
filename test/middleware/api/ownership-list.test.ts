import { expect } from 'chai';
import { Owner } from 'mongoose-ties';
import { configureForTest, failCommand } from '../../support';
import { expectInvalid, OWNERSHIPS, useSite } from './site';

describe('GET /ownerships', () => {
  const site = useSite();
  const labels = new Map<string, string>();
  let posts: any[];

  before(async () => {
    const { ada, bob, team } = site;
    posts = await site.Post.insertMany([{}, {}, {}]);
    const steps = [ada, bob, ada, ada, team].map((owner, step) => [owner, [0, 0, 0, 1, 2][step]]);
    for (const [step, [owner, index]] of steps.entries()) {
      labels.set((await Owner.give(owner, posts[index])).id, `${step} ${owner.name}`);
    }
  });

  const list = (user: unknown, query = '') => site.api(user, `GET ${OWNERSHIPS}?${query}`);

  /** Follows `next` to the end, two records at a time. */
  async function all(user: unknown, query = '', after?: string): Promise<unknown[]> {
    const { json, text } = await list(user, `limit=2&${query}${after ? `&after=${after}` : ''}`);
    expect(json.data, text).to.have.length.within(after ? 1 : 0, 2);
    return [...json.data.map(({ id }: any) => labels.get(id)), ...(json.next ? await all(user, query, json.next) : [])];
  }

  it('gives a user her own records, past and current, newest first', async () => {
    for (const query of ['', 'owner_type=user', `owner_id=${site.ada.id}`, 'ownable_type=Post']) {
      expect(await all(site.ada, query)).to.deep.equal(['3 Ada', '2 Ada', '0 Ada']);
    }
  });

  it('gives a user only her own records of a thing', async () => {
    expect(await all(site.bob, `ownable_type=Post&ownable_id=${posts[0].id}`)).to.deep.equal(['1 Bob']);
    expect(await all(site.bob, `ownable_type=Post&ownable_id=${posts[1].id}`)).to.deep.equal([]);
  });

  it("refuses a user who asks for someone else's", async () => {
    for (const query of [`owner_id=${site.bob.id}`, 'owner_type=Team', 'owner_type=Team&owner_id=7']) {
      expect((await list(site.ada, query)).status).to.equal(403);
    }
  });

  it("does not widen a user's list through someone else's cursor", async () => {
    const foreign = (await list(site.ada, 'limit=1')).json.next;
    expect(await all(site.bob, '', foreign)).to.deep.equal(['1 Bob']);
  });

  it('gives every record, each once, to those with a permission', async () => {
    for (const user of [site.auditor, site.admin]) expect(await all(user)).to.have.members([...labels.values()]);
  });

  it('filters by owner, by thing and by both', async () => {
    const thing = `ownable_type=Post&ownable_id=${posts[0].id}`;
    expect(await all(site.auditor, 'owner_type=Team')).to.deep.equal(['4 Crew']);
    expect(await all(site.auditor, 'owner_type=Team&owner_id=7')).to.deep.equal(['4 Crew']);
    expect(await all(site.auditor, thing)).to.deep.equal(['2 Ada', '1 Bob', '0 Ada']);
    expect(await all(site.auditor, `${thing}&owner_id=${site.ada.id}`)).to.deep.equal(['2 Ada', '0 Ada']);
  });

  it('reads is_current as a word or a digit', async () => {
    for (const yes of ['1', 'true']) expect(await all(site.ada, `is_current=${yes}`)).to.deep.equal(['3 Ada', '2 Ada']);
    for (const no of ['0', 'false']) {
      expect(await all(site.auditor, `is_current=${no}`)).to.have.members(['0 Ada', '1 Bob']);
    }
  });

  const mistakes: Record<string, [field: string, code?: string]> = {
    'is_current=maybe': ['is_current'],
    'is_current=1&is_current=0': ['is_current'],
    'owner_type=User&owner_type=Team': ['owner_type'],
    'owner_type=Unheard': ['owner_type'],
    'owner_id=5': ['owner_id', 'INVALID_ID'],
    'ownable_id=5': ['ownable_type'],
    'ownerId=5': ['ownerId'],
    'limit=0': ['limit'],
    'limit=1.5': ['limit'],
    'limit=1001': ['limit', 'LIMIT_EXCEEDED'],
    'after=nonsense': ['after'],
  };
  for (const [query, [field, code]] of Object.entries(mistakes)) {
    it(`refuses ?${query}, naming ${field}`, async () => expectInvalid(await list(site.admin, query), field, code));
  }

  it('refuses an operator, however Express parses it', async () => {
    expect((await list(site.ada, 'owner_id[$ne]=1')).json.message).to.contain('owner_id');
  });

  it('gives 50 records unless asked, and up to the limit pageSize', async () => {
    const owner = await site.User.create({});
    await Owner.giveMany(owner, await site.Post.insertMany(Array(51).fill({})));
    expect((await list(owner)).json.data).to.have.length(50);
    expect((await list(owner, 'limit=1000')).json).to.have.property('next', null);
  });

  it('shows a past owner whose record was not yet moved into the history', async () => {
    configureForTest({ onError: () => undefined });
    const failure = { failCommands: ['update'], errorCode: 2 };
    const [owner, post] = await Promise.all([site.User.create({}), site.Post.create({})]);
    await post.ownedBy(owner);
    await failCommand(site.connection, failure, () => post.ownedBy(site.bob));
    expect(await site.connection.collection('ties_ownerships').countDocuments({ owner_id: owner._id })).to.equal(0);
    expect((await list(owner)).json.data).to.have.length(1);
  });
});

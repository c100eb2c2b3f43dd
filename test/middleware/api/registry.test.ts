import { expect } from 'chai';
import { Schema } from 'mongoose';
import { attachOwnership, Flag, Owner } from 'mongoose-ties';
import { define } from '../responses/blog';
import { sent } from '../responses/http';
import { commandsDuring, defer, openConnection } from '../../support';
import { expectInvalid, FLAGS, MISSING, MODELS, OWNERSHIPS, pairs, useSite } from './site';

describe('the registry of ownable models', () => {
  const site = useSite();
  let note: any;
  before(async () => {
    note = await site.Note.create({});
    await Owner.give(site.ada, note, { by: site.admin });
  });

  const asAdmin = (route: string, body?: unknown) => site.api(site.admin, route, body);
  const ownershipOf = async (document: unknown) => (await sent(document, attachOwnership())).json.ownership;

  async function register(name: string, model_class = 'Note', more = {}): Promise<any> {
    const { status, json, text } = await asAdmin(`POST ${MODELS}`, { name, model_class, ...more });
    expect(status, text).to.equal(201);
    return json.data;
  }

  afterEach(async () => {
    for (const { id } of (await asAdmin(`GET ${MODELS}`)).json.data) await asAdmin(`DELETE ${MODELS}/${id}`);
  });

  it('creates, reads and deletes an entry', async () => {
    const entry = await register(' Memo ');
    expect(entry).to.include({ name: 'Memo', model_class: 'Note', description: null, is_active: true });
    expect((await asAdmin(`GET ${MODELS}/${entry.id.toUpperCase()}`)).json.data).to.deep.equal(entry);
    expect((await asAdmin(`DELETE ${MODELS}/${entry.id}`)).json.data).to.deep.equal(entry);
    expect((await asAdmin(`GET ${MODELS}/${entry.id}`)).status).to.equal(404);
  });

  for (const method of ['PUT', 'PATCH']) {
    it(`changes with ${method} the fields that are given`, async () => {
      const { id } = await register('Memo', 'Note', { description: '$name' });
      const change = async (body: object) => (await asAdmin(`${method} ${MODELS}/${id}`, body)).json.data;
      const kept = { id, name: 'MEMO', description: '$name', is_active: false };
      expect(await change({ name: 'MEMO', model_class: 'Note', is_active: 0 })).to.include(kept);
      const entry = await change({ description: null });
      expect(entry).to.include({ ...kept, description: null });
      expect(await change({ ...entry, name: 'Memo', created_at: 0 })).to.include({
        id,
        name: 'Memo',
        created_at: entry.created_at,
      });
    });
  }

  it('lists entries newest first, in pages', async () => {
    for (const model of ['Note', 'Post', 'Team']) await register(model, model, { is_active: model !== 'Post' });
    const first = (await asAdmin(`GET ${MODELS}?limit=2`)).json;
    const second = (await asAdmin(`GET ${MODELS}?limit=2&after=${first.next}`)).json;
    expect([...first.data, ...second.data].map(({ name }) => name)).to.deep.equal(['Team', 'Post', 'Note']);
    expect(second.next).to.equal(null);
    expectInvalid(await asAdmin(`GET ${MODELS}?limit=1&limit=2`), 'limit');
  });

  it('is 404 for an id that is unknown or malformed', async () => {
    for (const method of ['GET', 'PUT', 'PATCH', 'DELETE']) {
      for (const id of [MISSING, '5']) expect((await asAdmin(`${method} ${MODELS}/${id}`, {})).status).to.equal(404);
    }
  });

  it('is closed to everyone else, alike for an entry that exists and one that does not', async () => {
    const entry = await register('Memo');
    const routes = ['GET', 'PUT', 'PATCH', 'DELETE'].flatMap((method) =>
      [entry.id, MISSING].map((id) => `${method} ${MODELS}/${id}`),
    );
    for (const route of [...routes, `GET ${MODELS}`, `POST ${MODELS}`]) {
      const body = { name: 'Other', model_class: 'Team' };
      for (const user of [site.ada, site.auditor]) expect((await site.api(user, route, body)).status).to.equal(403);
    }
    expect((await asAdmin(`GET ${MODELS}`)).json.data).to.deep.equal([entry]);
  });

  describe('refuses', () => {
    const mistakes: Record<string, [fields: object, field: string, code?: string]> = {
      'no name': [{ name: undefined }, 'name'],
      'a blank name': [{ name: '  ' }, 'name'],
      'a name with a control character': [{ name: 'a\0b' }, 'name'],
      'a name past the limit': [{ name: 'n'.repeat(129) }, 'name', 'LIMIT_EXCEEDED'],
      "another model's name, in any letter case": [{ name: ' uSER' }, 'name'],
      "another model's name, in full-width letters": [{ name: 'Ｕｓｅｒ' }, 'name'],
      'no model': [{ model_class: undefined }, 'model_class'],
      'an unknown model': [{ model_class: 'constructor' }, 'model_class'],
      'an operator': [{ model_class: { $ne: null } }, 'model_class'],
      'a description that is no text': [{ description: 5 }, 'description'],
      'an is_active that is no switch': [{ is_active: 'maybe' }, 'is_active'],
      'a field of its own storage': [{ folded_name: 'user' }, 'folded_name'],
    };
    for (const [title, [fields, field, code]] of Object.entries(mistakes)) {
      it(title, async () => {
        expectInvalid(await asAdmin(`POST ${MODELS}`, { name: 'Memo', model_class: 'Note', ...fields }), field, code);
        expect((await asAdmin(`GET ${MODELS}`)).json.data).to.be.empty;
      });
    }

    it('a discriminator, and names its base', async () => {
      site.Note.discriminator('Sticky', new Schema({}));
      const answer = await asAdmin(`POST ${MODELS}`, { name: 'Sticky', model_class: 'Sticky' });
      expectInvalid(answer, 'model_class');
      expect(answer.json.message).to.contain('Note');
    });

    it("another entry's name or model, also when that entry is not active", async () => {
      await register('Memo', 'Note', { is_active: false });
      expectInvalid(await asAdmin(`POST ${MODELS}`, { name: 'MEMO', model_class: 'Team' }), 'name');
      expectInvalid(await asAdmin(`POST ${MODELS}`, { name: 'Other', model_class: 'Note' }), 'model_class');
    });

    it('a change to a name that is taken, or to another model', async () => {
      await register('Memo');
      const route = `PATCH ${MODELS}/${(await register('Crew', 'Team')).id}`;
      for (const name of ['memo', 'post']) expectInvalid(await asAdmin(route, { name }), 'name');
      expectInvalid(await asAdmin(route, { model_class: 'Post' }), 'model_class');
    });

    it('all but one of several racing registrations', async () => {
      const racing = ['a', 'b', 'c', 'd'].map((name) => asAdmin(`POST ${MODELS}`, { name, model_class: 'Note' }));
      expect((await Promise.all(racing)).map(({ status }) => status).sort()).to.deep.equal([201, 422, 422, 422]);
    });
  });

  it('adds ownership to the responses of a model without a plugin at once, for as long as its entry is active', async () => {
    expect(await ownershipOf(note)).to.equal(undefined);
    const { id } = await register('Memo');
    expect(await ownershipOf(note)).to.include({ ownable_type: 'Memo', owner_id: site.ada.id });
    await asAdmin(`PATCH ${MODELS}/${id}`, { is_active: false });
    expect(await ownershipOf(note)).to.equal(undefined);
    await asAdmin(`PATCH ${MODELS}/${id}`, { is_active: true, name: 'Jotting' });
    expect(await ownershipOf(note)).to.include({ ownable_type: 'Jotting' });
    await asAdmin(`DELETE ${MODELS}/${id}`);
    expect(await ownershipOf(note)).to.equal(undefined);
    expect(await Owner.check(site.ada, note)).to.equal(true);
  });

  it("opens the routes to the model under the entry's name and its own, and stores its own", async () => {
    const other = await site.Note.create({});
    const give = (ownable_type: string) =>
      asAdmin(`POST ${OWNERSHIPS}/give`, { ...pairs({ owner: site.bob, ownable: other }), ownable_type });
    expectInvalid(await give('Note'), 'ownable_type');
    await register('Memo');
    for (const name of ['Memo', 'memo', 'Note']) expect((await give(name)).json.data.ownable_type).to.equal('Memo');
    expect((await Owner.history(other)).map(({ ownable_type }) => ownable_type)).to.deep.equal(['Note']);
  });

  it("shows the entry's name in every type field of an answer", async () => {
    await register('Person', 'User');
    await register('Article', 'Post');
    const post = await site.Post.create({});
    await Owner.give(site.bob, post, { by: site.admin });
    expect(await ownershipOf(post)).to.include({ owner_type: 'Person', ownable_type: 'Article' });
    await Owner.remove(post, { by: site.admin });
    const [record] = (await asAdmin(`GET ${OWNERSHIPS}?ownable_type=Article&ownable_id=${post.id}`)).json.data;
    expect(record).to.include({ owner_type: 'Person', ownable_type: 'Article', by_type: 'Person' });
    expect(record).to.include({ ended_by_type: 'Person' });
    await Flag.flag(site.admin, post, 'like');
    const [flag] = (await asAdmin(`GET ${FLAGS}/mine/Article/like`)).json.data;
    expect(flag).to.include({ flagger_type: 'Person', target_type: 'Article' });
  });

  it('holds at once on another connection of this process', async () => {
    const second = await openConnection({ dbName: site.connection.name });
    const same = await define(second, 'Note', {}).findById(note._id);
    expect(await ownershipOf(same)).to.equal(undefined);
    await register('Memo');
    expect(await ownershipOf(same)).to.include({ ownable_type: 'Memo' });
  });

  it("sees another process's change after five seconds, with one query in between", async () => {
    let now = Math.floor(performance.now());
    Object.assign(performance, { now: () => now });
    defer(() => Reflect.deleteProperty(performance, 'now'));
    await register('Memo');
    const commands = await commandsDuring(site.connection, async () => {
      await Promise.all([ownershipOf(note), ownershipOf(note)]);
      await site.connection.collection('ties_ownable_models').updateOne({}, { $set: { name: 'Renamed' } });
      now += 4999;
      expect(await ownershipOf(note)).to.include({ ownable_type: 'Memo' });
      now += 1;
      expect(await ownershipOf(note)).to.include({ ownable_type: 'Renamed' });
    });
    const registry = commands.filter(({ collection }) => collection === 'ties_ownable_models');
    expect(registry.map(({ name }) => name)).to.deep.equal(['find', 'update', 'find']);
  });
});

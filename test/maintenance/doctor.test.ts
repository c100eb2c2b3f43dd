import { randomUUID } from 'node:crypto';
import { expect } from 'chai';
import { Schema, Types } from 'mongoose';
import { configure, Flag, hasRoles, Owner, Permission, ref, Role } from 'mongoose-ties';
import { config } from '../../lib/core/config';
import { doctor } from '../../lib/maintenance/doctor';
import { commandsDuring, defer, failCommand, openConnection, rejectsWith } from '../support';
import { type Clinic, define, openClinic } from './clinic';

const READS = ['find', 'aggregate', 'getMore', 'killCursors', 'listCollections', 'listIndexes'];

describe('doctor', () => {
  let c: Clinic;
  beforeEach(async () => {
    c = await openClinic();
  });

  async function findings(fix: boolean, connection = c.connection): Promise<string[]> {
    const diagnosis = await doctor(connection, { fix });
    return diagnosis.findings.map(({ kind, where, count }) => `${kind} ${where} ${count}`);
  }

  /** Asserts that a look finds this damage and writes nothing, and that mending leaves none. */
  async function findsAndMends(...damage: string[]): Promise<void> {
    const sent = await commandsDuring(c.connection, async () => expect(await findings(false)).to.have.members(damage));
    expect(sent.map(({ name }) => name).filter((name) => !READS.includes(name))).to.deep.equal([]);
    expect(await findings(true)).not.to.be.empty;
    expect(await findings(false)).to.deep.equal([]);
  }

  const likes = async () => (await c.Post.findById(c.post.id)).flag_counts.like;

  it('finds nothing in a sound database, and changes nothing', async () => {
    const before = await c.contents();
    expect(await doctor(c.connection, { fix: true })).to.deep.equal({ findings: [], unchecked: [] });
    expect(await c.contents()).to.deep.equal(before);
  });

  it('builds missing indexes', async () => {
    await c.raw('ties_grants').dropIndex('held');
    await c.raw('ties_flags').dropIndex('ranking');
    await findsAndMends('missing_index ties_grants.held 1', 'missing_index ties_flags.ranking 1');
  });

  it('fails, and removes nothing, when duplicate rows keep a unique index from being built', async () => {
    await c.raw('ties_grants').dropIndex('held');
    await c.raw('ties_grants').insertOne({ ...(await c.raw('ties_grants').findOne()), _id: new Types.ObjectId() });
    const before = await c.contents();
    await rejectsWith(doctor(c.connection, { fix: true }), 11000, /ties_grants index: held/);
    expect(await c.contents()).to.deep.equal(before);
  });

  it('creates nothing in an empty database until it is told to mend', async () => {
    const connection = await openConnection();
    expect(await findings(false, connection)).to.include('missing_index ties_ownerships.latest 1');
    expect(await connection.listCollections()).to.deep.equal([]);
    await findings(true, connection);
    expect(await findings(false, connection)).to.deep.equal([]);
  });

  it('cleans up after a user deleted past Mongoose, and keeps the history', async () => {
    await c.raw('users').deleteOne({ _id: c.ada._id });
    await findsAndMends(
      'orphan_rows ties_flags.flagger User 1',
      'orphan_rows ties_ownerships.owner User 1',
      'orphan_rows ties_grants.holder User 1',
    );
    const reborn = await c.User.create({ _id: c.ada._id });
    expect([await reborn.owns(c.post), await reborn.hasRole('editor', { in: c.team })]).to.deep.equal([false, false]);
    expect([await likes(), await c.bob.hasFlagged(c.post), await c.bob.hasRole('editor')]).to.deep.equal([
      1,
      true,
      true,
    ]);
    expect((await Owner.history(c.post)).map(({ is_current }) => is_current)).to.deep.equal([false, false]);
  });

  it('cleans up after a post and a team deleted past Mongoose', async () => {
    const kept = await c.Post.createOwnedBy(c.ada, {});
    await c.ada.flag(kept, 'like');
    await Promise.all([c.raw('posts').deleteOne({ _id: c.post._id }), c.raw('teams').drop()]);
    await findsAndMends(
      'orphan_rows ties_flags.target Post 2',
      'orphan_rows ties_ownerships.ownable Post 2',
      'orphan_rows ties_grants.scope Team 1',
    );
    expect((await c.contents()).slice(0, 3).map((rows) => rows.length)).to.deep.equal([1, 1, 3]);
    expect([await c.ada.owns(kept), await kept.flagCount()]).to.deep.equal([true, 1]);
  });

  it('removes the uses of a role and a permission deleted past the library', async () => {
    await c.ada.addRole('reader');
    await c.raw('ties_roles').deleteOne({ _id: 'reader' });
    await c.raw('ties_permissions').deleteOne({ _id: 'edit_posts' });
    await findsAndMends(
      'orphan_rows ties_grants.role 1',
      'orphan_rows ties_roles.inherits 1',
      'orphan_rows ties_grants.permission 1',
      'orphan_rows ties_roles.permissions 1',
    );
    await Role.using(c.connection).create({ name: 'Reader' });
    await Permission.using(c.connection).create({ name: 'Edit posts' });
    expect(await c.ada.roleIds({ in: c.team })).to.deep.equal(['authenticated', 'editor']);
    expect(await c.ada.permissionIds({ in: c.team })).to.deep.equal([]);
    expect(await c.bob.roleIds()).to.deep.equal(['administrator', 'authenticated', 'editor']);
  });

  /** Runs a call whose later step the server refuses, as a crash would leave it. */
  async function interrupted(command: string, collection: string, call: () => Promise<unknown>): Promise<void> {
    const { onError } = config();
    configure({ onError: () => undefined });
    defer(() => configure({ onError }));
    const namespace = `${c.connection.name}.${collection}`;
    await failCommand(c.connection, { failCommands: [command], namespace, mode: 'alwaysOn', errorCode: 8 }, call);
  }

  it('finishes the history that an interrupted transfer left', async () => {
    await interrupted('update', 'ties_ownerships', () => c.post.ownedBy(c.bob));
    await findsAndMends('unfinished_history ties_ownerships 1');
    const rows = await c.raw('ties_ownerships').find().sort({ created_at: 1 }).toArray();
    expect(rows.map(({ owner_id }) => String(owner_id))).to.deep.equal([c.bob.id, c.ada.id, c.bob.id]);
  });

  it('removes the flags that an interrupted removal left', async () => {
    await interrupted('delete', 'ties_flags', () => c.bob.unflagMany([c.post], 'like'));
    await findsAndMends('orphan_rows ties_flags half removed 1');
    expect([await c.raw('ties_flags').countDocuments(), await likes()]).to.deep.equal([1, 1]);
  });

  it('corrects counters that are too high, too low or missing', async () => {
    await c.raw('posts').updateOne({ _id: c.post._id }, { $set: { 'flag_counts.like': 1 } });
    await c.raw('posts').updateOne({ _id: (await c.Post.create({}))._id }, { $set: { flag_score: 99 } });
    await c.raw('posts').insertOne({ title: 'Imported' });
    await findsAndMends('wrong_counters Post 3');
    expect([await likes(), await c.Post.distinct('flag_score')]).to.deep.equal([2, [0]]);
  });

  it('leaves a counter right when it was wrong and has lost a flagger too', async () => {
    await c.raw('posts').updateOne({ _id: c.post._id }, { $set: { 'flag_counts.like': 0 } });
    await c.raw('users').deleteMany({});
    await findings(true);
    expect([await findings(false), await likes()]).to.deep.equal([[], 0]);
  });

  it('works through more rows than one batch holds, and reports its progress', async () => {
    const ghosts = Array.from({ length: 2100 }, () => ref(c.Post, new Types.ObjectId()));
    await c.ada.flagMany(ghosts, 'bookmark');
    const progress: number[] = [];
    const onProgress = (step: string, checked: number) => step === 'ties_flags.target' && progress.push(checked);
    const { findings: found } = await doctor(c.connection, { fix: true, onProgress });
    expect(found).to.deep.equal([{ kind: 'orphan_rows', where: 'ties_flags.target Post', count: 2100 }]);
    expect([progress, await c.raw('ties_flags').countDocuments()]).to.deep.equal([[1000, 2000, 2101], 2]);
  });

  it("tells stored documents from gone ones for every type of id, whatever the model's hooks hide", async () => {
    const ids: Record<string, [unknown, unknown, unknown]> = {
      Text: [String, 'ada', 'Ada'],
      Count: [Number, 0, 1],
      Uuid: [Schema.Types.UUID, randomUUID(), randomUUID()],
      Big: [BigInt, 2n ** 53n + 1n, 2n ** 53n],
    };
    const kept = [];
    for (const [name, [type, one, other]] of Object.entries(ids)) {
      const schema = new Schema({ _id: type as any, gone: Boolean })
        .plugin(hasRoles)
        .pre(/^find/, function (this: any) {
          this.where({ hidden: 'all of them' });
        });
      const Model: any = c.connection.model(name, schema);
      const documents = await Model.create([{ _id: one }, { _id: other, gone: true }]);
      for (const document of documents) await document.addRole('reader');
      await Model.collection.deleteOne({ gone: true });
      kept.push(documents[0]);
    }
    await findsAndMends(...Object.keys(ids).map((name) => `orphan_rows ties_grants.holder ${name} 1`));
    for (const document of kept) expect(await document.hasRole('reader')).to.equal(true);
  });

  describe('without some of the models', () => {
    it('removes nothing when it has none, and names them', async () => {
      await interrupted('delete', 'ties_flags', () => c.ada.unflagMany([c.post], 'like'));
      await Promise.all(['users', 'posts', 'teams', 'ties_roles'].map((name) => c.raw(name).deleteMany({})));
      const [bare, before] = [await openConnection({ dbName: c.connection.name }), await c.contents()];
      expect(await doctor(bare, { fix: true })).to.deep.equal({ findings: [], unchecked: ['Post', 'Team', 'User'] });
      expect(await c.contents()).to.deep.equal(before);
    });

    it('mends for the models that it has, and leaves flags whose counters it cannot correct', async () => {
      await Flag.flag(c.ada, c.bob, 'follow');
      await c.bob.addRole('reader', { in: c.team });
      await Promise.all([c.raw('users').deleteOne({ _id: c.ada._id }), c.raw('teams').deleteMany({})]);
      const partial = await openConnection({ dbName: c.connection.name });
      define(partial, 'User');
      expect((await doctor(partial, { fix: true })).unchecked).to.deep.equal(['Post', 'Team']);
      expect(await c.raw('ties_flags').distinct('type', { flagger_id: c.ada._id })).to.deep.equal(['like']);
      expect(await c.raw('ties_grants').distinct('holder_id', { scope_type: 'Team' })).to.deep.equal([c.bob._id]);
    });
  });
});

// Every later release has to pass this with the dump as it is. A new format gets a new dump beside it.
import { join } from 'node:path';
import { expect } from 'chai';
import express from 'express';
import { type Connection, mongo } from 'mongoose';
import { attachOwnership, Flag, migrate, Owner, ownershipRouter, Permission, Role } from 'mongoose-ties';
import supertest from 'supertest';
import { doctor } from '../../lib/maintenance/doctor';
import { openConnection, rejectsWith } from '../support';
import { contentsOf, readDump, restoreDump } from './dump';
import { IDS, modelsOn } from './models';

const DUMP = join(__dirname, 'format-1');

const names = (documents: any[]): string[] => documents.map((document) => document?.name);
const tenures = async (thing: any): Promise<string[]> =>
  (await Owner.history(thing)).map(({ action, owner, is_current }: any) => `${action} ${owner.name} ${is_current}`);

describe('a database in format 1', () => {
  let connection: Connection, User: any, Post: any;
  let ada: any, ben: any, cleo: any, team: any, essay: any, note: any, poem: any, file: any, invoice: any;

  async function restore(): Promise<void> {
    connection = await openConnection();
    await restoreDump(DUMP, connection.db!);
    const models = modelsOn(connection);
    ({ User, Post } = models);
    const documents = await Promise.all(Object.values(models).map((model) => model.find().sort('_id')));
    [ada, ben, cleo, team, essay, note, poem, file, invoice] = documents.flat();
  }

  describe('when read', () => {
    before(restore);

    it('has its flags, with their native ids, meta and dates', async () => {
      expect(await ada.flagStatus([essay, note])).to.eql([['like', 'upvote'], []]);
      const [like] = await ada.flagsGiven('like');
      const row = (await readDump(DUMP)).ties_flags!.rows.find(({ type }) => type === 'like')!;
      const at = new Date(Number(row.created_at.$date.$numberLong));
      expect(like).to.eql({
        ...{ id: row._id.$oid, type: 'like', meta: { from: 'feed', seen: new Date('2020-01-01') } },
        ...{ flagger_type: 'User', flagger_id: new mongo.ObjectId(IDS.ada), target_type: 'Post', target_id: 1 },
        ...{ created_at: at, updated_at: at },
      });
      const [pin] = await file.flagsReceived();
      expect(pin).to.deep.include({ type: 'pin', flagger_id: 'core', target_id: new mongo.UUID(IDS.file) });
      expect(names(await ada.flaggers('follow', User))).to.eql(['ben']);
      expect(names(await Post.find().whereFlaggedBy(ben).sort('_id'))).to.eql(['essay', 'note']);
    });

    it('shows no flag that a removal has claimed', async () => {
      expect(await cleo.hasFlagged(essay)).to.equal(false);
      expect(await cleo.flagStatus([essay])).to.eql([[]]);
      expect(await cleo.flagsGiven()).to.eql([]);
      expect(await essay.flagCount()).to.equal(3);
    });

    it('has its custom types, and counters that agree with the flags', async () => {
      expect(await Flag.using(connection).flagTypes()).to.include.deep.members([
        { name: 'pin', group: null, weight: 0 },
        { name: 'star', group: 'rating', weight: 2.5 },
      ]);
      expect(await Post.flagCounts([essay, note])).to.eql([{ like: 1, upvote: 1, star: 1 }, { downvote: 1 }]);
      expect(essay.toObject().flag_counts).to.eql({ like: 1, upvote: 1, downvote: 0, star: 1 });
      expect([essay.flag_score, note.flag_score, poem.flag_score]).to.eql([3.5, -1, 0]);
      expect(await Post.recountFlags()).to.equal(0);
    });

    it('has its current owners', async () => {
      const owners = await Owner.loadOwners([essay, note, poem, team, file, invoice]);
      expect(names(owners)).to.eql(['ben', undefined, 'ben', 'ada', 'team', 'ben']);
      expect(names(await ben.ownables())).to.have.members(['essay', 'poem', 'invoice']);
      expect(names(await Owner.chain(file))).to.eql(['team', 'ada']);
    });

    it('has its archived and its ended tenures, with who changed them and why', async () => {
      expect(await tenures(essay)).to.eql(['transferred ben true', 'assigned ada false']);
      const [sold, written] = await Owner.history(essay);
      expect(sold).to.deep.include({ by_type: 'Team', by_id: 'core', meta: { reason: 'sold' }, ended_at: null });
      expect(written).to.deep.include({ by_id: cleo._id, meta: { reason: 'wrote it' }, ended_at: sold!.created_at });
      expect(written).to.deep.include({ ended_by_type: 'Team', ended_by_id: 'core', ended_meta: { reason: 'sold' } });
      expect(await Owner.ownerAt(essay, written!.created_at)).to.have.property('name', 'ada');

      expect(await tenures(note)).to.eql(['assigned ada false']);
      expect((await note.ownerships())[0]).to.deep.include({ ended_by_id: ben._id, ended_meta: { reason: 'left' } });
    });

    it('has the tenures of an unfinished outbox, each once', async () => {
      expect(await cleo.possessions().distinct('ownable_id')).to.eql([3]);
      expect(await tenures(poem)).to.eql(['transferred ben true', 'transferred cleo false', 'assigned ada false']);
    });

    it('has its registry', async () => {
      const app = express()
        .use((req, _res, next) => (Object.assign(req, { user: ada }), next()))
        .use(attachOwnership(), ownershipRouter({ connection }))
        .get('/both', (_req, res) => void res.json([invoice, ben]));
      const [inactive, active] = (await supertest(app).get('/ownable-models')).body.data;
      expect(active).to.include({ name: 'Bill', model_class: 'Invoice', description: 'Sent', is_active: true });
      expect(inactive).to.include({ name: 'Person', model_class: 'User', description: null, is_active: false });
      const [bill, person] = (await supertest(app).get('/both')).body;
      expect(bill.ownership).to.include({ ownable_type: 'Bill', owner_id: IDS.ben });
      expect(person).not.to.have.property('ownership');
    });

    it('has its permissions and its created, defined and built-in roles', async () => {
      const [roles, permissions] = [Role.using(connection), Permission.using(connection)];
      expect(await permissions.all()).to.have.length(8);
      expect(await permissions.find('edit_posts')).to.include({ name: 'Edit posts' });
      const editor = { name: 'Editor', permissions: ['edit_posts'], inherits: ['writer'], defined: false };
      expect(await roles.find('editor')).to.deep.include(editor);
      expect(await roles.find('writer')).to.deep.include({ permissions: ['create_posts'], defined: true });
      expect(await roles.find('authenticated')).to.deep.include({ permissions: ['comment'] });
      expect(await roles.find('administrator')).to.include({ name: 'Administrator' });
    });

    it('has its global, scoped, direct, expiring and expired grants', async () => {
      expect(await ada.hasRole('administrator')).to.equal(true);
      expect(await ben.permissionIds()).to.have.members(['comment', 'view_ownerships']);
      expect(await ben.roleIds({ in: team })).to.have.members(['authenticated', 'editor', 'writer']);
      expect(await cleo.roleIds()).to.have.members(['authenticated', 'writer']);
      expect(await team.hasPermission('edit_posts')).to.equal(false);
      expect(await team.hasPermission('edit_posts', { in: file })).to.equal(true);
      expect(names(await User.find().withRole('writer'))).to.eql(['cleo']);
    });
  });

  describe('when written', () => {
    beforeEach(restore);

    it('keeps every row and index through migrate(), and calls that change nothing', async () => {
      await migrate({ connection });
      await ada.flag(essay, 'like');
      await ada.flag(essay, 'upvote');
      await team.flag(file, 'pin');
      await Owner.give(team, file);
      await ben.addRole('editor', { in: team });
      await cleo.addRole('writer', { expiresAt: '2999-01-01' });
      await Role.using(connection).define({ writer: { name: 'Writer', permissions: ['create_posts'] } });

      const now = await contentsOf(connection.db!);
      for (const [name, { indexes, rows }] of Object.entries(await readDump(DUMP))) {
        expect(now[name]!.rows, name).to.eql(rows);
        expect(now[name]!.indexes, name).to.include.deep.members(indexes);
      }
    });

    it('takes changes on top of the old rows', async () => {
      await ada.flag(essay, 'downvote');
      await cleo.flag(essay, 'like');
      expect(await ben.unflag(essay, 'star')).to.equal(true);
      expect(await Post.flagCounts([essay])).to.eql([{ like: 2, downvote: 1 }]);
      expect(await Post.findById(1)).to.have.property('flag_score', -1);

      await Owner.transfer(ben, team, poem);
      await Owner.give(cleo, note);
      await rejectsWith(Owner.give(ben, file, { ifUnowned: true }), 'ALREADY_OWNED');
      expect(names(await poem.owners())).to.eql(['team', 'ben', 'cleo', 'ada']);
      expect(await tenures(note)).to.eql(['assigned cleo true', 'assigned ada false']);

      await ben.removeRole('editor', { in: team });
      await cleo.addRole('editor');
      expect(names(await User.find().withRole('editor', { in: team }))).to.eql(['cleo']);
    });

    it('has only a newer index, the outbox and the claimed flag for doctor to mend', async () => {
      const { findings } = await doctor(connection, { fix: true });
      expect(findings.map(({ kind, count }) => `${count} ${kind}`)).to.eql([
        '1 missing_index',
        '1 unfinished_history',
        '1 orphan_rows',
      ]);
      expect(await doctor(connection, { fix: false })).to.eql({ findings: [], unchecked: [] });
      expect(await poem.ownerships().countDocuments()).to.equal(3);
    });
  });
});

import { expect } from 'chai';
import { Schema } from 'mongoose';
import {
  assertCan,
  can,
  explain,
  flagable,
  hasPolicy,
  isOwnable,
  policy,
  rule,
  standardAuthorOrClientPolicy,
  standardAuthorPolicy,
} from 'mongoose-ties';
import { commandsDuring, rejectsWith, replicaSet } from '../../support';
import { allow, guarded, newId, nextName, ObjectId, schemaOf } from '../fixtures';
import { type Office, openOffice, refused, rowsOf } from './fixtures';

describe('a draft', () => {
  let office: Office;
  const team = { type: ObjectId, ref: 'Team' };
  const inTeam = rule.permission('write', { scopePath: 'team' });
  before(async () => (office = await openOffice()));

  it('may be created in the team where she writes, and in no other', async () => {
    const { connection, ada, red, blue } = office;
    const Task = guarded(connection, { team }, { create: inTeam });
    expect(await can(ada, 'create', new Task({ team: red }))).to.equal(true);
    expect(await ada.can('create', new Task({ team: blue._id }))).to.equal(false);
    expect(await explain(ada, 'create', new Task({ team: red._id }))).to.eql({
      allowed: true,
      reasons: ['permission(write in team) holds'],
    });
    await refused(Task, () => assertCan(ada, 'create', new Task({ team: blue })), ['team']);
    await refused(Task, () => new Task({ team: blue }).saveAs(ada), ['team']);
    await refused(Task, () => new Task({}).saveAs(ada), ['team']);
    await refused(Task, () => new Task({ team: red }).saveAs(null), ['team'], 'UNAUTHENTICATED');

    const draft = new Task({ team: red });
    expect(await draft.saveAs(ada)).to.equal(draft);
    expect(await rowsOf(Task)).to.have.length(1);
  });

  it('is judged as it would be stored, after defaults, setters and hooks', async () => {
    const { connection, ada } = office;
    const schema = schemaOf({ code: { type: String, lowercase: true }, state: { type: String, default: 'open' } });
    schema.plugin(hasPolicy, policy({ rules: { create: rule.where({ code: 'ok', state: 'open' }) } }));
    schema.pre('validate', async function (this: any) {
      if (this.name === 'mended') this.code = 'ok';
    });
    schema.pre('save', async function (this: any) {
      if (this.name === 'spoilt') this.state = 'shut';
    });
    const Task: any = connection.model(nextName(), schema);
    await new Task({ code: 'OK' }).saveAs(ada);
    await new Task({ name: 'mended', code: 'bad' }).saveAs(ada);
    await refused(Task, () => new Task({ name: 'spoilt', code: 'ok' }).saveAs(ada), ['code', 'state']);
  });

  it('keeps text that looks like an expression as text', async () => {
    const Task = guarded(office.connection, { other: String }, { create: rule.where({ name: 'ok' }) });
    expect(await can(null, 'create', new Task({ name: '$other', other: 'ok' }))).to.equal(false);
    expect(await can(null, 'create', new Task({ name: 'ok', other: '$$NOTHING' }))).to.equal(true);
  });

  it("follows the collection's own collation, as a list does", async () => {
    const Task = guarded(office.connection, {}, { create: rule.not(rule.where({ name: 'secret' })) });
    await Task.createCollection({ collation: { locale: 'en', strength: 2 } });
    expect(await can(null, 'create', new Task({ name: 'SECRET' }))).to.equal(false);
    expect(await can(null, 'create', new Task({ name: 'open' }))).to.equal(true);
  });

  it('has no owner and no flags, not even those of a stored record whose id it takes', async () => {
    const { connection, ada } = office;
    const leaves = [rule.owner(), rule.flagged('like'), rule.flaggedBy('like', { path: 'owner' })];
    const rules = Object.fromEntries([...leaves, ...leaves.map(rule.not)].entries());
    const schema = schemaOf({})
      .plugin(isOwnable, { mirror: true })
      .plugin(flagable)
      .plugin(hasPolicy, policy({ rules }));
    const Task: any = connection.model(nextName(), schema);
    const { _id } = await Task.createOwnedBy(ada, {});
    for (const action of Object.keys(rules)) {
      expect(await can(ada, action, new Task({ _id, owner_type: 'User', owner_id: ada._id })), action).to.equal(false);
    }
  });

  it('goes by its stored parent, and cannot stand in for it', async () => {
    const { connection, ada, hana } = office;
    const rules = { update: rule.author(), create: rule.via('parent', 'update') };
    const Folder: any = connection.model(
      'Folder',
      schemaOf({ author_id: ObjectId, parent: { type: ObjectId, ref: 'Folder' } }).plugin(hasPolicy, policy({ rules })),
    );
    const { _id } = await Folder.create({ author_id: hana });
    await new Folder({ parent: _id }).saveAs(hana);
    await refused(Folder, () => new Folder({ parent: newId() }).saveAs(hana), ['parent']);
    expect(await can(ada, 'create', new Folder({ _id, parent: _id, author_id: ada }))).to.equal(false);
    expect((await explain(hana, 'create', new Folder({ parent: _id }))).reasons[1]).to.match(
      /update: author\(author_id\) holds/,
    );
  });

  it('can be judged before it has an id of its own', async () => {
    const Task = guarded(office.connection, { _id: String, team }, { create: inTeam });
    expect(await can(office.ada, 'create', new Task({ team: office.red }))).to.equal(true);
  });

  it('runs no hook for a user whose grants rule her out', async () => {
    const schema = schemaOf({ title: { type: String, required: true } }).plugin(
      hasPolicy,
      policy({ rules: { create: rule.role('hr') } }),
    );
    const Task: any = office.connection.model(nextName(), schema);
    await refused(Task, () => new Task({}).saveAs(office.ada), []);
    expect(await new Task({}).saveAs(office.hana).catch((error: Error) => error.name)).to.equal('ValidationError');
  });

  it('is given to its "owner" only if it is allowed', async () => {
    const { connection, ada, red, blue } = office;
    const Task = guarded(connection, { team }, { create: inTeam });
    const task = new Task({ team: blue });
    await refused(Task, () => task.saveAs(ada, { owner: ada }), ['team']);
    await task.set({ team: red }).saveAs(ada, { owner: ada });
    expect(await task.ownerships()).to.have.length(1);
    expect(await task.isOwnedBy(ada)).to.equal(true);
    await rejectsWith(task.saveAs(ada, { action: 'create', owner: ada }), 'INVALID_SETUP', /only for a new document/);
    await rejectsWith(new Task({ team: red }).saveAs(ada, { owner: undefined }), 'INVALID_SUBJECT');
  });

  it('costs the grants, one test and the insert', async () => {
    const Task = guarded(office.connection, { team }, { create: inTeam });
    const sent = await commandsDuring(office.connection, () => new Task({ team: office.red }).saveAs(office.ada));
    expect(sent.map(({ name }) => name)).to.eql(['aggregate', 'aggregate', 'insert']);
  });

  if (replicaSet) {
    it('is judged and saved in a transaction, which sees its own grants', async () => {
      const { connection, hana, blue } = office;
      const Task = guarded(connection, { team }, { create: inTeam, update: inTeam });
      await Task.createCollection();
      const session = await connection.startSession();
      session.startTransaction();
      await hana.addRole('writer', { in: blue, session });
      const task = await new Task({ team: blue }).saveAs(hana, { session });
      await task.set({ name: 'Edited' }).saveAs(hana);
      expect(await Task.countDocuments({ name: 'Edited' }).session(session)).to.equal(1);
      await session.abortTransaction();
      await session.endSession();
      expect(await rowsOf(Task)).to.eql([]);
    });
  }

  describe('under a standard policy', () => {
    it('needs its author and its client to be hers or empty, unless she administers', async () => {
      const { connection, User, hana } = office;
      const Bill = guarded(
        connection,
        { author_id: ObjectId, client_id: String },
        standardAuthorOrClientPolicy({ name: 'bills' }),
      );
      const clerk = await allow(await User.create({ client_id: 'a' }), 'create_bills');
      for (const fields of [{}, { author_id: null, client_id: '' }, { author_id: clerk, client_id: 'a' }])
        await new Bill(fields).saveAs(clerk);
      await refused(Bill, () => new Bill({ author_id: clerk, client_id: 'b' }).saveAs(clerk), ['client_id']);
      await refused(Bill, () => new Bill({ author_id: hana, client_id: 'A' }).saveAs(clerk), [
        'author_id',
        'client_id',
      ]);

      const others = await new Bill({ author_id: hana, client_id: 'b' }).saveAs(
        await allow(await User.create({}), 'administer_bills'),
      );
      expect([await can(clerk, 'create', Bill), await can(clerk, 'create', others)]).to.eql([true, true]);
    });

    it('does not take a list with an empty entry for an empty one, also under a rule built on the standard', async () => {
      const { connection, User, hana } = office;
      const rules = { create: (standard: any) => rule.allOf(standard, rule.role('authenticated')) };
      const Note = guarded(
        connection,
        { editors: [Schema.Types.ObjectId] },
        standardAuthorPolicy({ name: 'notes', authorPath: 'editors', rules }),
      );
      const clerk = await allow(await User.create({}), 'create_notes');
      await new Note({}).saveAs(clerk);
      await new Note({ editors: [clerk._id] }).saveAs(clerk);
      await refused(Note, () => new Note({ editors: [null, hana._id] }).saveAs(clerk), ['editors']);
    });
  });
});

import { setTimeout } from 'node:timers/promises';
import { expect } from 'chai';
import { Schema } from 'mongoose';
import { hasPolicy, hasRoles, isOwnable, migrate, policy, rule } from 'mongoose-ties';
import { commandsDuring, failCommand, openConnection, rejectsWith } from '../../support';
import { guarded, nextName, ObjectId, schemaOf } from '../fixtures';
import { anyone, type Office, openOffice, refused, rowsOf } from './fixtures';

describe('saveAs of an edit', () => {
  let office: Office;
  const team = { type: ObjectId, ref: 'Team' };
  const inTeam = rule.permission('write', { scopePath: 'team' });
  before(async () => (office = await openOffice()));

  it('needs the rule on the stored record and on the edited one', async () => {
    const { connection, ada, root, red, blue } = office;
    const Task = guarded(connection, { team }, { update: inTeam });
    const [hers, theirs] = await Task.create([{ team: red._id }, { team: blue._id }]);
    await hers.set({ name: 'Edited' }).saveAs(ada);
    await refused(Task, () => theirs.set({ team: red._id }).saveAs(ada), []);
    await refused(Task, () => hers.set({ name: 'Moved', team: blue._id }).saveAs(ada), ['team']);
    await refused(Task, () => hers.saveAs(ada), ['team']);
    await refused(Task, () => hers.set({ team: undefined }).saveAs(ada), ['team']);
    await hers.set({ team: blue._id }).saveAs(root);
    expect(await Task.countDocuments({ name: 'Moved', team: blue })).to.equal(1);
  });

  it('takes another action, another rule for the result, or none', async () => {
    const { connection, ada } = office;
    const rules = {
      publish: rule.allOf(
        rule.where({ state: 'draft' }),
        rule.when(({ open }) => open),
      ),
      view: rule.where({ state: 'public' }),
    };
    const Post = guarded(connection, { state: { type: String, default: 'draft' } }, rules);
    const [one, other] = await Post.create([{}, {}]);
    const publish = { action: 'publish', context: { open: true } };
    await refused(Post, () => one.saveAs(ada, { ...publish, after: 'view' }), []);
    await refused(Post, () => one.set({ state: 'public' }).saveAs(ada, publish), ['state']);
    await refused(Post, () => one.saveAs(ada, { action: 'publish', after: null }), []);
    await one.saveAs(ada, { ...publish, after: 'view' });
    await other.set({ state: 'gone' }).saveAs(ada, { ...publish, after: null });
    expect((await rowsOf(Post)).map(({ state }) => state)).to.have.members(['public', 'gone']);
    await rejectsWith(one.saveAs(ada, { ...publish, after: 'veiw' }), 'INVALID_SETUP', /no action "veiw"/);
    await rejectsWith(one.saveAs(ada, { acton: 'publish' }), 'INVALID_SETUP', /saveAs\(\) has no option "acton"/);
  });

  it('judges what is stored, not what a stale or partial copy holds', async () => {
    const { connection, ada } = office;
    const Task = guarded(
      connection,
      { a: Boolean, b: Boolean },
      { update: rule.anyOf(rule.where({ a: true }), rule.where({ b: true })) },
    );
    const stale = await Task.create({ a: true, b: true });
    await (await Task.findOne().select('b')).set({ b: false }).saveAs(ada);
    await refused(Task, () => stale.set({ a: false }).saveAs(ada), ['a']);
  });

  describe('follows each operator that save() sends', () => {
    const fields = {
      count: Number,
      tags: [String],
      named: [new Schema({ tag: String })],
      bare: [new Schema({ tag: String }, { _id: false })],
      byKey: { type: Map, of: String },
    };
    const update = rule.where({
      count: { $lt: 3 },
      'tags.0': 'keep',
      tags: { $ne: 'bad' },
      'named.tag': 'keep',
      'bare.tag': 'keep',
      'byKey.2': 'keep',
    });
    const edits: Record<string, [string, (task: any) => unknown, (task: any) => unknown]> = {
      $inc: ['count', (task) => task.$inc('count', 1), (task) => task.$inc('count', 2)],
      $push: ['tags', (task) => task.tags.push('good'), (task) => task.tags.push('bad')],
      $position: [
        'tags',
        (task) => task.tags.push({ $each: ['good'], $position: 1 }),
        (task) => task.tags.push({ $each: ['good'], $position: 0 }),
      ],
      $addToSet: ['tags', (task) => task.tags.addToSet('good'), (task) => task.tags.addToSet('bad')],
      $pullAll: ['tags', (task) => task.tags.pull('other'), (task) => task.tags.pull('keep')],
      $pop: ['tags', (task) => task.tags.$pop(), (task) => task.tags.$shift()],
      'an index': ['named.tag', (task) => (task.named[1].tag = 'x'), (task) => (task.named[0].tag = 'x')],
      '$pull by id': ['named.tag', (task) => task.named.pull(task.named[1]), (task) => task.named.pull(task.named[0])],
      '$pull without ids': ['bare.tag', (task) => task.bare.pull(task.bare[1]), (task) => task.bare.pull(task.bare[0])],
      "a Map's key": ['byKey.2', (task) => task.byKey.delete('b'), (task) => task.byKey.delete('2')],
    };
    for (const [title, [path, good, bad]] of Object.entries(edits)) {
      it(title, async () => {
        const Task = guarded(office.connection, fields, { update });
        const list = [{ tag: 'keep' }, { tag: 'other' }];
        await Task.create({
          count: 1,
          tags: ['keep', 'other'],
          named: list,
          bare: list,
          byKey: new Map([
            ['b', 'x'],
            ['2', 'keep'],
          ]),
        });
        const [spoilt, fine, before] = [await Task.findOne(), await Task.findOne(), await rowsOf(Task)];
        bad(spoilt);
        await refused(Task, () => spoilt.saveAs(office.ada), [path.replace('.2', '')]);
        good(fine);
        await fine.saveAs(office.ada);
        expect(await rowsOf(Task)).not.to.eql(before);
      });
    }
  });

  it('keeps a positional $ on its element, and refuses one on a list that the rule reads', async () => {
    const { connection, ada, hana } = office;
    const fields = { editors: [ObjectId], notes: [{ _id: Number, text: String }] };
    const Page = guarded(connection, fields, {
      update: rule.author('editors'),
      note: rule.where({ 'notes.text': 'a' }),
    });
    await Page.create({
      editors: [hana, ada],
      notes: [
        { _id: 0, text: 'a' },
        { _id: 1, text: 'a' },
      ],
    });
    const page = await Page.findOne().select({ editors: 1, notes: { $elemMatch: { _id: 0 } } });
    page.notes[0].text = 'b';
    await rejectsWith(page.saveAs(ada, { action: 'note' }), 'INVALID_INPUT', /Load the whole list/);
    await page.saveAs(ada);
    expect((await rowsOf(Page))[0].notes.map(({ text }: any) => text)).to.eql(['b', 'a']);
  });

  it('does not let a folder be moved below itself, out of her reach', async () => {
    const { connection, ada } = office;
    const update = rule.anyOf(rule.author(), rule.via('parent', 'update'));
    const Folder: any = connection.model(
      'Folder',
      schemaOf({ author_id: ObjectId, parent: { type: ObjectId, ref: 'Folder' } }).plugin(
        hasPolicy,
        policy({ rules: { update } }),
      ),
    );
    const top = await Folder.create({ author_id: ada });
    const middle = await Folder.create({ parent: top._id });
    const bottom = await Folder.create({ parent: middle._id });
    await refused(Folder, () => middle.set({ parent: bottom._id }).saveAs(ada), ['parent']);
    await bottom.set({ parent: top._id }).saveAs(ada);
  });

  it('judges a user who saves herself as she is stored', async () => {
    const fields = { boss: { update: rule.where((user) => (user.boss ? {} : { _id: { $in: [] } })) } };
    const schema = schemaOf({ boss: Boolean, client_id: String })
      .plugin(hasRoles)
      .plugin(hasPolicy, policy({ rules: { update: rule.sameClient() }, fields }));
    const Member: any = office.connection.model(nextName(), schema);
    const member = await Member.create({ client_id: 'a' });
    await member.set({ name: 'Me' }).saveAs(member);
    await refused(Member, () => member.set({ boss: true }).saveAs(member), ['boss']);
    const again = await Member.findOne();
    await refused(Member, () => again.set({ client_id: 'b' }).saveAs(again), ['client_id']);
  });

  it("judges a discriminator by its base's policy", async () => {
    const { connection, ada, red, blue } = office;
    const Task = guarded(connection, { team }, { create: inTeam, update: inTeam });
    const Chore = Task.discriminator(nextName(), new Schema({ room: String }));
    await refused(Task, () => new Chore({ team: blue }).saveAs(ada), ['team']);
    const chore = await new Chore({ team: red._id }).saveAs(ada);
    await refused(Task, () => chore.set({ team: blue._id }).saveAs(ada), ['team']);
  });

  it("leaves a later save() unjudged, and Mongoose's own errors as they are", async () => {
    const { connection, ada, red, blue } = office;
    const Task = guarded(connection, { team }, { update: inTeam }, { optimisticConcurrency: true });
    const task = await Task.create({ team: red._id });
    const stale = await Task.findOne();
    await task.set({ name: 'One' }).saveAs(ada);
    expect(
      await stale
        .set({ name: 'Two' })
        .saveAs(ada)
        .catch((error: Error) => error.name),
    ).to.equal('VersionError');
    await refused(Task, () => task.set({ team: blue._id }).saveAs(ada), ['team']);
    await task.save();
    expect(await Task.countDocuments({ team: blue })).to.equal(1);
  });

  it('reads nothing but the grants when they decide', async () => {
    const Task = guarded(office.connection, {}, { update: anyone });
    const task = await Task.create({});
    const sent = await commandsDuring(office.connection, () => task.set({ name: 'One' }).saveAs(office.ada));
    expect(sent.map(({ name }) => name)).to.eql(['aggregate', 'aggregate', 'update']);
  });

  describe('in a race', () => {
    /**
     * Holds the update on its way to the record, after every check, while `interfere` writes over another connection.
     */
    async function racing(Task: any, save: () => Promise<unknown>, interfere: (Other: any) => Promise<unknown>) {
      const { connection } = office;
      const other = await openConnection({ dbName: connection.name });
      other.model('User', office.User.schema);
      const Other = other.model(Task.modelName, Task.schema);
      await migrate({ connection: other });
      const client = connection.getClient();
      const sent = new Promise<void>((resolve) => {
        client.on('commandStarted', function seen({ commandName }) {
          if (commandName !== 'update') return;
          client.off('commandStarted', seen);
          resolve();
        });
      });
      return failCommand(
        connection,
        { failCommands: ['update'], blockConnection: true, blockTimeMS: 2000 },
        async () => {
          const outcome = save().then(
            () => 'saved',
            (error) => error.code ?? error.name,
          );
          await sent;
          await interfere(Other);
          return outcome;
        },
      );
    }

    it('fails when another write takes the record out of the rule after the check', async () => {
      const { connection, ada, red, blue } = office;
      const Task = guarded(connection, { team }, { update: inTeam });
      const task = await Task.create({ name: 'Old', team: red._id });
      const outcome = await racing(
        Task,
        () => task.set({ name: 'New' }).saveAs(ada),
        (Other) => Other.updateOne({}, { team: blue._id }).exec(),
      );
      expect([outcome, (await rowsOf(Task))[0].name]).to.eql(['FORBIDDEN', 'Old']);
    });

    it('fails when a mirrored record changes its owner after the check', async () => {
      const { connection, ada, hana } = office;
      const schema = schemaOf({})
        .plugin(isOwnable, { mirror: true })
        .plugin(hasPolicy, policy({ rules: { update: rule.owner() } }));
      const Task: any = connection.model(nextName(), schema);
      const task = await Task.createOwnedBy(ada, { name: 'Old' });
      const outcome = await racing(
        Task,
        () => task.set({ name: 'New' }).saveAs(ada),
        async (Other) => (await Other.findOne()).transferOwnershipTo(hana),
      );
      expect([outcome, (await rowsOf(Task))[0].name]).to.eql(['FORBIDDEN', 'Old']);
    });

    it('fails when it and another edit would together leave the rule', async () => {
      const Task = guarded(
        office.connection,
        { a: Boolean, b: Boolean },
        { update: rule.anyOf(rule.where({ a: true }), rule.where({ b: true })) },
      );
      const task = await Task.create({ a: true, b: true });
      const outcome = await racing(
        Task,
        () => task.set({ a: false }).saveAs(office.ada),
        (Other) => Other.updateOne({}, { b: false }).exec(),
      );
      expect([outcome, (await rowsOf(Task))[0].a]).to.eql(['FORBIDDEN', true]);
    });

    it('fails when a grant is taken while its hooks run', async () => {
      const { connection, User, red } = office;
      const user = await User.create({});
      await user.addRole('writer', { in: red });
      const schema = schemaOf({ team }).plugin(hasPolicy, policy({ rules: { update: inTeam } }));
      schema.pre('save', async function (this: any) {
        if (!this.isNew) await user.removeRole('writer', { in: red });
      });
      const Task: any = connection.model(nextName(), schema);
      const task = await Task.create({ team: red._id });
      await refused(Task, () => task.set({ name: 'New' }).saveAs(user), []);
    });

    it('keeps every one of many edits to a list that the rule reads', async () => {
      const { connection, ada } = office;
      const Task = guarded(connection, { tags: [String] }, { update: rule.where({ tags: 'open' }) });
      await Task.create({ tags: ['open'] });
      const copies = await Promise.all(Array.from({ length: 8 }, () => Task.findOne()));
      for (const [index, copy] of copies.entries()) copy.tags.push(String(index));
      await Promise.all(copies.map((copy) => copy.saveAs(ada)));
      expect((await rowsOf(Task))[0].tags).to.have.length(9);
    });

    it('never lets one of two calls on the same document through unjudged', async () => {
      const { connection, ada, red, blue } = office;
      const schema = schemaOf({ team }).plugin(hasPolicy, policy({ rules: { update: inTeam } }));
      const Task: any = connection.model(
        nextName(),
        schema.pre('save', () => setTimeout(20)),
      );
      const task = (await Task.create({ team: red._id })).set({ team: blue._id });
      const outcomes = await Promise.allSettled([task.saveAs(ada), task.saveAs(ada)]);
      expect(outcomes.map(({ status }) => status)).to.eql(['rejected', 'rejected']);
      expect(await Task.countDocuments({ team: red })).to.equal(1);
    });
  });
});

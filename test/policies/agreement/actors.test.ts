import { expect } from 'chai';
import fc from 'fast-check';
import { actAs } from 'mongoose-ties';
import { namesOf } from '../fixtures';
import { Oracle, withValues, without } from './oracle';
import { allEnded, inEveryWorld, refusalOf, shown, times } from './runs';
import type { StoredWorld } from './store';
import { leavesOf, oneOf } from './trees';
import { type Asker, askers, ASKERS, RECORDS, typeOf, TYPES, USERS, VALUES, type Values, type World } from './worlds';

const as = (stored: StoredWorld, asker: Asker, work: () => any): Promise<any> =>
  actAs(stored.subject(asker), work, stored.options);

const byName = (rows: any[]): any[] => [...rows].sort((one, other) => one.name.localeCompare(other.name));

inEveryWorld("an actor's plain reads show what the oracle lets her view", {
  seed: 8,
  inputs: fc.record({ lean: fc.boolean() }),
  outcomes: ['left out', 'shown in part', 'shown whole', 'not found by a hidden salary'],
  async test(stored, { lean }, note) {
    const { world } = stored;
    const [Folder, Doc] = TYPES.map((type) => stored.model(type));
    const records = [...(await Folder.find().lean()), ...(await Doc.find().lean())];
    // A pipeline also gives the paths that a schema does not select.
    const whole = [...(await Folder.aggregate([{ $match: {} }])), ...(await Doc.aggregate([{ $match: {} }]))];
    const asWhole = (some: any[]) => some.map(({ name }) => whole.find((row) => row.name === name));
    await allEnded(
      ASKERS.map(async (asker) => {
        const oracle = new Oracle(world, asker);
        const visible = (type: string) =>
          byName(records.filter(({ name }) => typeOf(name) === type && oracle.can('view', name)));
        const expectRows = (rows: any[], expected: any[], call: string) =>
          expect(
            byName(rows).map((row) => shown(row)),
            `${call}: ${asker}`,
          ).to.eql(expected.map((record) => shown(record, oracle.closedPaths('view', record.name))));
        for (const { name } of records) {
          if (!oracle.can('view', name)) note('left out');
          else note(oracle.closedPaths('view', name).length > 0 ? 'shown in part' : 'shown whole');
        }

        await as(stored, asker, async () => {
          const [folders, docs] = TYPES.map(visible) as [any[], any[]];
          expectRows(await Folder.find().lean(lean), folders, 'find');
          expectRows(await Doc.aggregate([{ $match: {} }]), asWhole(docs), 'aggregate');
          expect(await Doc.estimatedDocumentCount(), `count: ${asker}`).to.equal(docs.length);
          const streamed = [];
          for await (const doc of Doc.find().lean(lean)) streamed.push(doc);
          expectRows(streamed, docs, 'a cursor');

          const populated = await Doc.find().sort('name').populate('parent').lean(lean);
          const lookup = { from: 'folders', localField: 'parent', foreignField: '_id', as: 'parents' };
          const joined = await Doc.aggregate([{ $sort: { name: 1 } }, { $lookup: lookup }]);
          for (const [index, doc] of docs.entries()) {
            const parents = folders.filter(({ name }) => name === world.records[doc.name]!.parent);
            expectRows([populated[index].parent].filter(Boolean), parents, 'populate');
            expectRows(joined[index].parents, asWhole(parents), '$lookup');
          }

          const paid = docs.filter(({ salary }) => salary !== undefined);
          const open = paid.filter(({ name }) => !oracle.closedPaths('view', name).includes('salary'));
          let found: any[] = [];
          const finding = Doc.find({ salary: { $gte: 0 } }).then((rows: any[]) => (found = rows));
          await refusalOf(finding, asker);
          expectRows(found, open, 'a filter on the salary');
          if (open.length < paid.length) note('not found by a hidden salary');
        });
      }),
    );
  },
});

/** Whether any rule of a type follows a path to a parent, a scope or a client. */
function isPlace({ policies }: World, type: string, path: string): boolean {
  const { rules, fields } = policies[type]!;
  const trees = [rules, ...Object.values(fields)].flatMap((byAction) => Object.values(byAction));
  return trees
    .flatMap((tree) => leavesOf(tree!))
    .some((leaf) => ['via', 'role', 'permission'].includes(leaf.kind) && 'at' in leaf && leaf.at === path);
}

const EDITED = ['author_id', 'draft', 'level', 'status', 'salary', 'team_id'] as const;

const edits = fc.record({
  asker: askers,
  name: oneOf(...RECORDS.Folder, ...RECORDS.Doc),
  way: oneOf('save', 'bulkSave', 'updateOne', 'updateMany', 'findOneAndUpdate', 'bulkWrite'),
  values: fc.record(VALUES),
  paths: fc.subarray([...EDITED], { minLength: 1, maxLength: 3 }),
});

async function edit(Model: any, _id: unknown, way: string, fields: object, document: any): Promise<unknown> {
  if (way === 'save') return document.set(fields).save();
  if (way === 'bulkSave') return Model.bulkSave([document.set(fields)]);
  if (way === 'bulkWrite') return Model.bulkWrite([{ updateOne: { filter: { _id }, update: { $set: fields } } }]);
  return Model[way]({ _id }, { $set: fields });
}

inEveryWorld("an actor's plain writes do what the oracle allows", {
  seed: 9,
  inputs: fc.record({
    edits: times(16, edits),
    drafts: times(4, fc.record({ asker: askers, way: oneOf('create', 'insertMany'), values: fc.record(VALUES) })),
    removers: times(RECORDS.Doc.length, askers),
  }),
  outcomes: ['edited', 'edit refused', 'move refused', 'created', 'not created', 'deleted', 'delete refused'],
  async test(stored, { edits: attempts, drafts, removers }, note) {
    let { world } = stored;
    const may = (asker: Asker, action: any, name: string, where = world) => new Oracle(where, asker).can(action, name);

    for (const [index, { name, way, values, paths, ...drawn }] of attempts.entries()) {
      const mayStart = (user: Asker) => may(user, 'view', name) && may(user, 'update', name);
      const asker = index % 4 === 0 || mayStart(drawn.asker) ? drawn.asker : (USERS.find(mayStart) ?? drawn.asker);
      const before = world.records[name]!;
      const isChanged = (path: keyof Values) =>
        values[path] != null && String(values[path]).toLowerCase() !== String(before[path]).toLowerCase();
      const changes = Object.fromEntries(paths.filter(isChanged).map((path) => [path, values[path]]));
      if (Object.keys(changes).length === 0) continue;

      const edited = withValues(world, name, changes);
      const isMove = 'team_id' in changes && isPlace(world, typeOf(name), 'team_id');
      const mayEdit =
        may(asker, 'update', name) &&
        may(asker, 'update', name, edited) &&
        new Oracle(world, asker).refusedInEdit('update', name, changes).length === 0;
      const mayMove = !isMove || (may(asker, 'delete', name) && may(asker, 'create', name, edited));
      // A query reaches only what she may view. A document in her hands is judged as by saveAs.
      const isReached = /save/i.test(way) || may(asker, 'view', name);

      const [Model, _id, row] = [stored.model(typeOf(name)), stored.idOf(name), await stored.read(name)];
      const editing = as(stored, asker, () => edit(Model, _id, way, stored.fieldsOf(changes), Model.hydrate(row)));
      const refusal = await refusalOf(editing, asker);
      const about = `${asker}, ${way}, ${name}, edit ${index}`;
      const isWritten = JSON.stringify(await stored.read(name)) !== JSON.stringify(row);
      expect(isWritten, `written: ${about}`).to.equal(isReached && mayEdit && mayMove);
      if (isReached) expect(Boolean(refusal), `refused: ${about}`).to.equal(!isWritten);
      if (isWritten) world = edited;
      if (isReached) note(isWritten ? 'edited' : mayEdit ? 'move refused' : 'edit refused');
    }

    const Doc = stored.model('Doc');
    for (const [index, { asker, way, values: drawn }] of drafts.entries()) {
      const name = `Doc ${20 + index}`;
      const values = { ...drawn, salary: undefined, client_id: undefined, 'address.zip': undefined };
      const oracle = new Oracle(world, asker);
      const creating = as(stored, asker, () => Doc[way]([stored.rowOf(name, values)]));
      const isCreated = !(await refusalOf(creating, asker));
      const explicit = await refusalOf(
        new Doc(stored.rowOf(`Doc ${30 + index}`, values)).saveAs(stored.subject(asker), stored.options),
        asker,
      );
      const about = `${asker}, ${way}, draft ${index}`;
      expect(isCreated, `as by saveAs: ${about}`).to.equal(!explicit);
      if (!oracle.can('create', { name, values })) expect(isCreated, about).to.equal(false);
      expect((await stored.read(name)) !== null, `stored: ${about}`).to.equal(isCreated);
      note(isCreated ? 'created' : 'not created');
    }

    for (const [index, name] of RECORDS.Doc.entries()) {
      const asker = removers[index]!;
      const [isReached, isAllowed] = [may(asker, 'view', name), may(asker, 'delete', name)];
      const refusal = await refusalOf(
        as(stored, asker, () => Doc.deleteOne({ _id: stored.idOf(name) })),
        asker,
      );
      expect(Boolean(refusal), `a delete is refused: ${asker}, ${name}`).to.equal(isReached && !isAllowed);
      if (isReached && isAllowed) world = without(world, name);
      if (isReached) note(isAllowed ? 'deleted' : 'delete refused');
    }
    const kept = RECORDS.Doc.filter((name) => world.records[name]);
    expect(namesOf(await Doc.find({ name: { $in: RECORDS.Doc } })), 'not deleted').to.eql(kept);
  },
});

// Calls each public method of Model, Document, Query and Aggregate with each of a few arguments. A method that reaches
// the database has to be on a list below, so a new one in Mongoose fails here until somebody has looked at it.
import { inspect } from 'node:util';
import { expect } from 'chai';
import mongoose, { Schema, Types } from 'mongoose';
import { actAs, hasPolicy, policy } from 'mongoose-ties';
import { nextName } from '../policies/fixtures';
import { commandsDuring, defer } from '../support';
import { author, AUTHOR, type Company, openCompany } from './fixtures';

const words = (text: string): string[] => text.split(/\s+/).filter(Boolean);

const OPERATIONS = words(`
  find findAndCount findOne findById countDocuments estimatedDocumentCount distinct
  updateOne updateMany replaceOne findOneAndUpdate findByIdAndUpdate findOneAndReplace
  deleteOne deleteMany findOneAndDelete findByIdAndDelete`);

const KNOWN: Record<string, { judged: string[]; refused: string[]; readsNoRecord: string[] }> = {
  Model: {
    judged: [
      ...OPERATIONS,
      ...words('exists where $where aggregate populate create insertOne insertMany bulkWrite bulkSave'),
    ],
    refused: words(`
      watch syncIndexes cleanIndexes
      createSearchIndex createSearchIndexes updateSearchIndex dropSearchIndex`),
    readsNoRecord: words('createCollection ensureIndexes createIndexes listIndexes diffIndexes listSearchIndexes'),
  },
  Document: {
    judged: words('save $save updateOne replaceOne deleteOne populate'),
    refused: [],
    readsNoRecord: [],
  },
  Query: {
    judged: [...OPERATIONS, ...words('exec then catch finally cursor asyncIterator')],
    refused: [],
    readsNoRecord: [],
  },
  Aggregate: {
    judged: words('exec then catch finally cursor asyncIterator'),
    refused: ['explain'],
    readsNoRecord: [],
  },
};

/** The public methods of an object, with those that it inherits. */
function methodsOf(object: object): Map<string, string | symbol> {
  const methods = new Map<string, string | symbol>();
  const ends: unknown[] = [Object.prototype, Function.prototype];
  for (let level = object; !ends.includes(level); level = Object.getPrototypeOf(level)) {
    for (const key of Reflect.ownKeys(level)) {
      const name = typeof key === 'symbol' ? key.description!.replace('Symbol.', '') : key;
      const isMethod = typeof Object.getOwnPropertyDescriptor(level, key)!.value === 'function';
      if (isMethod && !/^(_|\$__|constructor$)/.test(name)) methods.set(name, key);
    }
  }
  return methods;
}

const CLASSES: Record<string, object> = {
  Model: mongoose.Model,
  Document: mongoose.Model.prototype,
  Query: mongoose.Query.prototype,
  Aggregate: mongoose.Aggregate.prototype,
};

describe('every method of Mongoose, under an actor', function () {
  this.timeout(120_000);
  const _id = new Types.ObjectId();
  let company: Company, notes: any, row: object;

  before(async () => {
    company = await openCompany();
    // Some of the methods are deprecated.
    const listeners = process.listeners('warning');
    process.removeAllListeners('warning');
    defer(() => listeners.forEach((listener) => process.on('warning', listener)));
    notes = company.connection.collection('notes');
    row = { _id, name: 'the secret', author: company.bob._id, parent: _id };
  });

  /** Only Bob may do anything with the one note. Some methods spoil a model, so each gets a new one. */
  async function freshModel(): Promise<any> {
    const name = nextName();
    const fields = { name: { type: String, index: true }, parent: { type: Types.ObjectId, ref: name }, ...AUTHOR };
    const rules = { create: author, view: author, update: author, delete: author };
    const schema = new Schema(fields, { autoIndex: false, autoCreate: false }).plugin(hasPolicy, policy({ rules }));
    schema.searchIndex({ definition: {} });
    const Note = company.connection.model(name, schema, 'notes');
    await Note.init();
    return Note;
  }

  async function restoreNote(): Promise<void> {
    await notes.deleteMany({});
    await notes.insertOne(row);
    await notes.createIndex({ author: 1 });
  }

  const changedNote = (Note: any): any => Note.hydrate({ _id, parent: _id }).set('name', 'changed');

  const RECEIVERS: Record<string, (Note: any, name: string) => any> = {
    Model: (Note) => Note,
    Document: changedNote,
    Query: (Note, name) => (name === 'findAndCount' ? Note.find().sort('name').limit(1) : Note.find()),
    Aggregate: (Note) => Note.aggregate([{ $match: {} }]),
  };

  const ARGUMENTS: ((Note: any) => unknown[])[] = [
    () => [],
    () => [{ name: 'changed' }],
    () => [{ _id }, { name: 'changed' }],
    () => [new Types.ObjectId(_id), { name: 'changed' }],
    () => ['name'],
    () => ['parent'],
    () => ['true'],
    () => [[{ $match: {} }]],
    () => [[{ deleteMany: { filter: {} } }]],
    (Note) => [[changedNote(Note)]],
    () => [[{ parent: _id }], 'parent'],
  ];

  /** For the methods that the usual arguments do not fit. */
  const OWN_ARGUMENTS: Record<string, typeof ARGUMENTS> = {
    findAndCount: [() => [{}, {}, { sort: 'name', limit: 1 }]],
    r: [() => ['local']],
    setReadPreference: [() => ['primary']],
    validate: [() => []],
    $validate: [() => []],
    createIndexes: [() => []],
    ensureIndexes: [() => []],
    syncIndexes: [() => []],
    read: [() => ['primary']],
    then: [() => [(value: unknown) => value]],
  };

  /** Whether a method of a query or an aggregation has only added to it. What then runs is `then`, on a find. */
  const isStillFinding = (receiver: any, result: any, name: string): boolean =>
    ((receiver instanceof mongoose.Query && result?.op === 'find' && name !== 'find') ||
      receiver instanceof mongoose.Aggregate) &&
    result instanceof receiver.constructor;

  /** What a call gives in the end, or its error. */
  async function outcomeOf(call: () => any): Promise<any> {
    try {
      const result = await call();
      if (typeof result?.tryNext === 'function' || result?.driverChangeStream !== undefined) {
        result.on('error', () => undefined);
        await new Promise((resolve) => setTimeout(resolve, 50));
        return await result.close();
      }
      if (typeof result?.[Symbol.asyncIterator] !== 'function') return result;
      const rows = [];
      for await (const each of result) rows.push(each);
      return rows;
    } catch (error) {
      return error;
    }
  }

  for (const [className, methods] of Object.entries(CLASSES)) {
    it(`${className}: each that reaches the database is judged or refused, or reads no record`, async () => {
      const { judged, refused, readsNoRecord } = KNOWN[className]!;
      const reaching = new Set<string>();
      await restoreNote();
      for (const [name, key] of methodsOf(methods)) {
        const Note = await freshModel();
        for (const argumentsFor of Object.hasOwn(OWN_ARGUMENTS, name) ? OWN_ARGUMENTS[name]! : ARGUMENTS) {
          const call = (): unknown => {
            const receiver = RECEIVERS[className]!(Note, name);
            const result = receiver[key](...argumentsFor(Note));
            return isStillFinding(receiver, result, name) ? undefined : result;
          };
          const unjudged = await commandsDuring(company.connection, () => outcomeOf(call));
          if (unjudged.length === 0) continue;
          reaching.add(name);
          await restoreNote();

          const about = `${name}(${inspect(argumentsFor(Note))})`;
          let outcome: any;
          const sent = await commandsDuring(company.connection, async () => {
            outcome = await actAs(company.ada, () => outcomeOf(call));
          });
          expect(inspect(outcome, { depth: 8 }), about).not.to.include('the secret');
          expect(outcome, `a count: ${about}`).not.to.equal(1);
          expect(await notes.find().toArray(), about).to.eql([row]);
          const commands = sent.filter(({ collection }) => collection === 'notes').map((command) => command.name);
          if (!judged.includes(name))
            for (const command of commands)
              expect(command, about).to.be.oneOf([
                'create',
                'createIndexes',
                'listIndexes',
                ...(/Search/.test(name) ? ['aggregate'] : []),
              ]);
          if (refused.includes(name)) expect(outcome?.code, about).to.equal('INVALID_SETUP');
        }
      }
      const listed = [...judged, ...refused, ...readsNoRecord].filter((name) => methodsOf(methods).has(name));
      expect([...reaching].sort()).to.eql(listed.sort());
    });
  }
});

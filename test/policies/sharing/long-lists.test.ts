import { mock } from 'node:test';
import { expect } from 'chai';
import { Schema, Types } from 'mongoose';
import { actAs, hasPolicy, policy, ref, rule } from 'mongoose-ties';
import { allHints } from '../../../lib/core/reading-ahead/hints';
import { sizes } from '../../../lib/core/sizes';
import { mongooseSet, streamed } from '../../core/fixtures';
import { commandsDuring, configureForTest, defer, failCommand, rejectsWith, replicaSet } from '../../support';
import { nextName } from '../fixtures';
import { type Drive, here, inFolder, openDrive } from './drive';

const COUNT = 1500;
const INDEXES = [{ key: { rank: 1 } }, { key: { kind: 1 } }];

describe('a page for a user who may view most of 1,500 folders', () => {
  let drive: Drive, Note: any, ada: any;
  let rows: { _id: Types.ObjectId; rank: number; kind: string; pay: number; folder: Types.ObjectId }[];

  /** Every fifth note is in a folder that she may not view. */
  const isHers = ({ rank }: { rank: number }) => rank % 5 !== 0;
  const ranksOf = (notes: any[]) => notes.map(({ rank }) => rank);
  const expected = (skip: number, limit: number, test: (row: any) => boolean = () => true) =>
    ranksOf(
      rows
        .filter(isHers)
        .filter(test)
        .slice(skip, skip + limit),
    );

  function notesWith(prepare: (schema: Schema) => void = () => undefined, fields = {}): any {
    const schema = new Schema({ rank: Number, kind: String, pay: Number, folder: inFolder }, { collection: 'notes' });
    prepare(schema);
    return drive.connection.model(
      nextName(),
      schema.plugin(hasPolicy, policy({ rules: { view: rule.via('folder', 'view') }, fields })),
    );
  }

  /** The most ids that any command of a call holds. */
  async function mostIdsSent(call: () => unknown): Promise<number> {
    const commands = await commandsDuring(drive.connection, call);
    return Math.max(...commands.map(({ command }) => JSON.stringify(command).match(/"[\da-f]{24}"/g)?.length ?? 0));
  }

  before(async () => {
    drive = await openDrive();
    ada = drive.ada;
    Note = notesWith();
    const id = () => new Types.ObjectId();
    rows = Array.from({ length: COUNT }, (_, rank) => ({
      _id: id(),
      rank,
      kind: `Kind ${Math.floor(rank / 100)}`,
      pay: rank,
      folder: id(),
    }));
    await drive.Folder.collection.insertMany(
      rows.map((row) => ({ _id: row.folder, parent: isHers(row) ? drive.root._id : null })),
    );
    await Note.collection.insertMany(rows);
    await Note.collection.createIndexes(INDEXES);
  });

  beforeEach(() => {
    allHints.clear();
    const usual = { ...sizes };
    defer(() => Object.assign(sizes, usual));
    // So that a busy machine is not taken for a scan.
    sizes.candidatesMs = 60_000;
  });

  const WAYS: Record<string, (query: any) => Promise<any[]>> = {
    'accessibleBy()': async (query) => query.accessibleBy(ada),
    'an actor': (query) => actAs(ada, () => query),
    'her own accessibleBy() under an actor': (query) => actAs(ada, () => query.accessibleBy(ada)),
  };

  for (const [way, run] of Object.entries(WAYS)) {
    describe(`through ${way}`, () => {
      const first = async (Model = Note) => ranksOf(await run(Model.find().sort('rank').limit(10)));

      it('is found among candidates from the second time on, with no long list of ids', async () => {
        expect(await mostIdsSent(async () => expect(await first()).to.eql(expected(0, 10)))).to.be.above(1200);
        expect(await mostIdsSent(async () => expect(await first()).to.eql(expected(0, 10)))).to.be.below(100);
      });

      it('heeds its filter, its skip and its projection', async () => {
        await first();
        const page = await run(
          Note.find({ rank: { $gte: 700 } })
            .select('rank -_id')
            .sort('rank')
            .skip(25)
            .limit(10)
            .lean(),
        );
        expect(page).to.eql(expected(25, 10, ({ rank }) => rank >= 700).map((rank) => ({ rank })));
      });

      it('is short at the end of the list, and empty past it', async () => {
        await first();
        const from = async (skip: number) =>
          ranksOf(
            await run(
              Note.find({ rank: { $gte: 1490 } })
                .sort('rank')
                .skip(skip)
                .limit(5),
            ),
          );
        expect([await from(5), await from(10)]).to.eql([[1497, 1498, 1499], []]);
      });

      it('shows each of the documents that sort alike on one page only', async () => {
        await first();
        const seen: number[] = [];
        for (let skip = 0; skip < 100; skip += 10)
          seen.push(...ranksOf(await run(Note.find().sort('kind').skip(skip).limit(10))));
        expect(seen).to.have.members(expected(0, 100));
      });

      it('falls back on the list of ids if hardly any candidate is hers', async () => {
        sizes.mostAhead = 200;
        await first();
        const filter = { $or: [{ rank: { $mod: [5, 0] } }, { rank: 1499 }] };
        const ids = await mostIdsSent(async () =>
          expect(ranksOf(await run(Note.find(filter).sort('rank').limit(10)))).to.eql([1499]),
        );
        expect(ids).to.be.above(1200);
      });

      it('works past limits.ids, where a count does not', async () => {
        configureForTest({ limits: { ids: 200 } });
        expect([await first(), await first()]).to.eql([expected(0, 10), expected(0, 10)]);
        await rejectsWith(run(Note.countDocuments()), 'LIMIT_EXCEEDED');
        await rejectsWith(run(Note.find().limit(10)), 'LIMIT_EXCEEDED');
      });

      it('leaves candidates alone for a while once they have not paid', async () => {
        await first();
        await run(
          Note.find({ rank: { $mod: [5, 0] } })
            .sort('rank')
            .limit(10),
        );
        expect(await mostIdsSent(first)).to.be.above(1200);
        mock.timers.enable({ apis: ['Date'], now: Date.now() + 6 * 60_000 });
        defer(() => mock.timers.reset());
        expect(await mostIdsSent(first)).to.be.below(100);
      });

      it("is not failed by a stranger's document that the server cannot sort or compute with", async () => {
        await first();
        await Note.collection.insertOne({ rank: [1, 2], kind: ['a', 'b'], folder: rows[0]!.folder });
        await Note.collection.dropIndexes();
        defer(async () => {
          await Note.collection.deleteOne({ kind: 'a' });
          await Note.collection.createIndexes(INDEXES);
        });
        await Note.collection.createIndex({ folder: 1 });
        defer(() => Note.collection.dropIndex('folder_1'));
        const failsOnFifths = { $expr: { $gt: [{ $divide: [1, { $mod: ['$rank', 5] }] }, 0] } };
        expect(ranksOf(await run(Note.find(failsOnFifths).sort('rank').limit(10)))).to.eql(expected(0, 10));
        expect(ranksOf(await run(Note.find().sort('kind rank').limit(10)))).to.eql(expected(0, 10));
      });

      it('judges fewer candidates at once if their folders together are past that limit', async () => {
        configureForTest({ limits: { ids: 200 } });
        expect(ranksOf(await run(Note.find().sort('rank').skip(140).limit(10)))).to.eql(expected(140, 10));
      });

      it("is not stopped by a stranger's chain that is too deep, or else names that as the cause", async () => {
        const chain = Array.from({ length: 40 }, () => new Types.ObjectId());
        await drive.Folder.collection.insertMany(chain.map((_id, at) => ({ _id, parent: chain[at + 1] })));
        await Note.collection.insertOne({ rank: 15.5, folder: chain[0] });
        defer(() =>
          Promise.all([
            Note.collection.deleteOne({ rank: 15.5 }),
            drive.Folder.collection.deleteMany({ _id: { $in: chain } }),
          ]),
        );
        const second = () => run(Note.find().sort('rank').skip(10).limit(10));
        expect([await first(), await first(), ranksOf(await second())]).to.eql([
          expected(0, 10),
          expected(0, 10),
          expected(10, 10),
        ]);

        configureForTest({ limits: { ids: 200 } });
        expect(await first()).to.eql(expected(0, 10));
        await rejectsWith(second(), 'LIMIT_EXCEEDED', /chainDepth/);
      });

      it('is LIMIT_EXCEEDED, and not short, if too few of the candidates within that limit are hers', async () => {
        configureForTest({ limits: { ids: 200 } });
        const filter = { $or: [{ rank: { $mod: [5, 0] } }, { rank: { $in: [1, 1499] } }] };
        await rejectsWith(run(Note.find(filter).sort('rank').limit(10)), 'LIMIT_EXCEEDED');
      });

      it("is full although the application's hook narrows and reorders it", async () => {
        configureForTest({ limits: { ids: 200 } });
        const Hooked = notesWith((schema) =>
          schema.pre('find', function () {
            this.where({ rank: { $mod: [7, 0] } }).sort({ rank: -1 });
          }),
        );
        const wanted = expected(0, COUNT, ({ rank }) => rank % 7 === 0)
          .toReversed()
          .slice(0, 10);
        expect([await first(Hooked), await first(Hooked)]).to.eql([wanted, wanted]);
      });

      it('works under sanitizeFilter and strictQuery', async () => {
        mongooseSet('sanitizeFilter', true);
        mongooseSet('strictQuery', 'throw');
        expect([await first(), await first()]).to.eql([expected(0, 10), expected(0, 10)]);
      });

      if (replicaSet) {
        it('works in a transaction', async () => {
          await first();
          const page = await drive.connection.transaction(async (session) =>
            run(Note.find().session(session).sort('rank').limit(10)),
          );
          expect(ranksOf(page)).to.eql(expected(0, 10));
        });
      }
    });
  }

  it('comes whole from a cursor, a clone and explain()', async () => {
    const query = () => Note.find().accessibleBy(ada).sort('rank').limit(10);
    await query();
    expect(ranksOf(await streamed(query().cursor()))).to.eql(expected(0, 10));
    const ran = query();
    await ran;
    expect(ranksOf(await ran.clone())).to.eql(expected(0, 10));
    expect(await ran.clone().limit(0)).to.have.length(1200);
    expect(JSON.stringify(await query().explain())).to.include('"nReturned":10');
  });

  it("lets the application's hooks read its condition", async () => {
    const counts: number[] = [];
    const Hooked = notesWith((schema) =>
      schema.pre('find', async function () {
        counts.push(await this.model.collection.countDocuments(this.getFilter()));
      }),
    );
    for (let run = 0; run < 2; run++) await Hooked.find().accessibleBy(ada).sort('rank').limit(10);
    expect(counts).to.eql([1200, 1200]);
  });

  it('hides fields from an actor, and refuses a search by one whether or not anything matches', async () => {
    const Paid = notesWith(undefined, { pay: { view: rule.role('lead') } });
    const page = (filter = {}) => actAs(ada, () => Paid.find(filter).sort('rank').limit(10).lean());
    await page();
    expect((await page())[0]).to.have.keys('_id', 'rank', 'kind', 'folder');
    const commands = await commandsDuring(drive.connection, async () => {
      for (const pay of [5, -1]) await rejectsWith(page({ pay }), 'FORBIDDEN');
    });
    expect(commands.map(({ collection }) => collection)).not.to.include('notes');
  });

  it("shows an actor another user's condition, which reads a field that is hidden from her", async () => {
    const schema = new Schema({ rank: Number, folder: inFolder }, { collection: 'notes' });
    const rules = policy({
      rules: { view: rule.via('folder', 'view') },
      fields: { folder: { view: rule.role('lead') } },
    });
    const Placed: any = drive.connection.model(nextName(), schema.plugin(hasPolicy, rules));
    const hers = () => Placed.find().accessibleBy(ada).sort('rank').limit(10);
    await hers();
    await rejectsWith(actAs(drive.bob, hers), 'FORBIDDEN');
  });

  it('builds the list of ids after all if the search for candidates takes the server too long', async () => {
    const page = () => Note.find().accessibleBy(ada).sort('rank').limit(10);
    await page();
    sizes.candidatesMs = 50;
    const slow = {
      failCommands: ['find'],
      namespace: `${drive.connection.name}.notes`,
      blockConnection: true,
      blockTimeMS: 300,
    };
    const ids = await mostIdsSent(() =>
      failCommand(drive.connection, slow, async () => expect(ranksOf(await page())).to.eql(expected(0, 10))),
    );
    expect([ids, await mostIdsSent(page)].every((count) => count > 1200)).to.equal(true);
  });

  describe('where something else needs to know which documents her verdict leaves', () => {
    let Signed: any;
    const anyFolder = rule.via('folder', 'audit');

    before(async () => {
      // She may audit all 1,500 folders, and sign two notes.
      const Shelf = new Schema({ parent: { type: Schema.Types.ObjectId, ref: 'Shelf' } }, { collection: 'folders' });
      const view = rule.where({ parent: drive.root._id });
      drive.connection.model(
        'Shelf',
        Shelf.plugin(hasPolicy, policy({ rules: { view, audit: rule.role('authenticated') } })),
      );
      const schema = new Schema(
        { rank: Number, pay: Number, folder: { ...inFolder, ref: 'Shelf' } },
        { collection: 'notes' },
      );
      const rules = {
        view: rule.via('folder', 'view'),
        audit: anyFolder,
        sign: rule.allOf(here, rule.via('folder', 'view')),
      };
      Signed = drive.connection.model(
        'Signed',
        schema.plugin(hasPolicy, policy({ rules, fields: { pay: { view: anyFolder } } })),
      );
      for (const rank of [1498, 1499]) await ada.addRole('viewer', { in: ref(Signed, rows[rank]!._id) });
    });

    async function expectEachTime(page: () => any, ranks: number[]) {
      configureForTest({ limits: { ids: 1300 } });
      for (let time = 1; time <= 3; time++) expect(ranksOf(await page()), `time ${time}`).to.eql(ranks);
    }

    it('answers each time beside a second helper', () =>
      expectEachTime(
        () => Signed.find().accessibleBy(ada, 'sign').accessibleBy(ada, 'audit').sort('rank').limit(4),
        [1498, 1499],
      ));

    it("answers each time for an actor's search by a field with a rule", () =>
      expectEachTime(() => actAs(ada, () => Signed.find().accessibleBy(ada).sort('pay').limit(4)), [1, 2, 3, 4]));
  });

  it('has no filter to copy, and says so', async () => {
    const query = () => Note.find().accessibleBy(ada).sort('rank').limit(10);
    await query();
    const ran = query();
    await ran;
    expect(await Note.countDocuments(ran.getFilter()).catch(String)).to.match(/use_accessFilter/);
  });

  it('leaves out a document that is moved away while it is judged, and fills the page', async () => {
    const page = () => Note.find().accessibleBy(ada).sort('rank').limit(10);
    await page();
    // The last command, which alone has no projection, finds the note moved.
    const { collection } = Note;
    const { find } = collection;
    collection.find = async (filter: any, options: any) => {
      if (!options.projection) await collection.updateOne({ rank: 1 }, { $set: { folder: rows[0]!.folder } });
      return find.call(collection, filter, options);
    };
    try {
      expect(ranksOf(await page())).to.eql(expected(1, 10));
    } finally {
      collection.find = find;
      await collection.updateOne({ rank: 1 }, { $set: { folder: rows[1]!.folder } });
    }
  });

  it('keeps to the list of ids if her folders are few among all, since candidates might be a scan', async () => {
    const { insertedIds } = await drive.Folder.collection.insertMany(Array.from({ length: 5000 }, () => ({})));
    const page = () => Note.find().accessibleBy(ada).sort('rank').limit(10);
    await page();
    const ids = await mostIdsSent(page);
    await drive.Folder.collection.deleteMany({ _id: { $in: Object.values(insertedIds) } });
    expect(ids).to.be.above(1200);
  });
});

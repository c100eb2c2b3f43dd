import { expect } from 'chai';
import { allHints } from '../../lib/core/reading-ahead/hints';
import { namesOf } from '../policies/fixtures';
import { type Drive, openDrive } from '../policies/sharing/drive';
import { configureForTest } from '../support';
import { command, openCluster, openSharded, PATIENCE_MS, rowsByShard } from './cluster';

for (const series of ['8.0', '7.0'] as const) {
  describe(`reading ahead on two shards of MongoDB ${series}`, function () {
    this.timeout(PATIENCE_MS);
    let drive: Drive, folders: any[], docs: any[];

    before(async () => {
      const cluster = await openCluster(series);
      const connection = await openSharded(cluster);
      for (const name of ['folders', 'docs'])
        await command(cluster, { shardCollection: `${connection.name}.${name}`, key: { _id: 'hashed' } });
      drive = await openDrive({}, connection);
      folders = [drive.plans];
      for (let depth = 0; depth < 25; depth++) folders.push(await drive.Folder.create({ parent: folders.at(-1)._id }));
      docs = await drive.Doc.insertMany(folders.map(({ _id }, depth) => ({ name: `Doc ${depth + 10}`, folder: _id })));
      expect(Math.min(...(await rowsByShard(cluster, connection, 'folders')))).to.be.above(0);
    });

    /** Her check on the deepest document, how many she may view, and who may view that one. */
    const answers = async (session?: any) => [
      await drive.ada.can('view', docs.at(-1), { session }),
      await drive.Doc.countDocuments().accessibleBy(drive.ada, 'view', { session }),
      namesOf(await drive.User.find().thatCan('view', docs.at(-1), { session })),
    ];
    const everyWay = async () => [await answers(), await answers(), await drive.connection.transaction(answers)];

    it('answers alike with no hints, with hints and in a transaction, and sees a move at once', async () => {
      const move = (parent: unknown) =>
        drive.Folder.collection.updateOne({ _id: folders[10]._id }, { $set: { parent } });
      allHints.clear();
      expect(await everyWay()).to.eql(Array(3).fill([true, 27, ['Ada']]));
      await move(null);
      expect(await everyWay()).to.eql(Array(3).fill([false, 11, []]));
      await move(folders[9]._id);
      expect(await everyWay()).to.eql(Array(3).fill([true, 27, ['Ada']]));
    });

    it('finds a page past limits.ids', async () => {
      configureForTest({ limits: { ids: 15 } });
      const page = (session?: any) =>
        drive.Doc.find().accessibleBy(drive.ada, 'view', { session }).sort('name').skip(1).limit(2);
      for (const found of [
        await page(),
        await page(),
        await drive.connection.transaction(async (session) => page(session)),
      ])
        expect(namesOf(found)).to.eql(['Doc 11', 'Doc 12']);
    });
  });
}

// A dump is a folder with one file for each collection: its indexes, and its rows as canonical Extended JSON.
import { mkdir, readdir, readFile, writeFile } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { mongo } from 'mongoose';

const { EJSON } = mongo.BSON;

interface Contents {
  indexes: mongo.IndexDescription[];
  rows: mongo.Document[];
}

/** All that a database holds, by collection, with each value in its exact BSON type. */
export async function contentsOf(database: mongo.Db): Promise<Record<string, Contents>> {
  const contents: Record<string, Contents> = {};
  for (const collection of await database.collections()) {
    const indexes = (await collection.indexes()).filter(({ name }) => name !== '_id_');
    for (const index of indexes) delete index.v;
    const rows = await collection.find({}, { promoteValues: false, sort: { _id: 1 } }).toArray();
    contents[collection.collectionName] = { indexes, rows: EJSON.serialize(rows, { relaxed: false }) as never };
  }
  return contents;
}

export async function readDump(folder: string): Promise<Record<string, Contents>> {
  const contents: Record<string, Contents> = {};
  for (const file of await readdir(folder)) {
    contents[basename(file, '.json')] = JSON.parse(await readFile(join(folder, file), 'utf8'));
  }
  return contents;
}

/** Fails if the folder exists, since a dump that was released never changes. */
export async function writeDump(folder: string, database: mongo.Db): Promise<void> {
  await mkdir(folder);
  for (const [name, contents] of Object.entries(await contentsOf(database))) {
    await writeFile(join(folder, `${name}.json`), JSON.stringify(contents));
  }
}

/** Goes through the driver alone, as `mongorestore` would. */
export async function restoreDump(folder: string, database: mongo.Db): Promise<void> {
  const restoring = Object.entries(await readDump(folder)).map(async ([name, { indexes, rows }]) => {
    if (indexes.length > 0) await database.collection(name).createIndexes(indexes);
    await database.collection(name).insertMany(EJSON.deserialize(rows, { relaxed: false }));
  });
  await Promise.all(restoring);
}

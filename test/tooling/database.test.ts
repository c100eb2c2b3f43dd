import assert from 'node:assert/strict';
import { expect } from 'chai';
import { mongo } from 'mongoose';
import { startDatabase } from '../../support/database';
import type { Database, DatabaseOptions } from '../../support/database-types';
import { defer, freshDatabaseUri } from '../support';
import { setEnvironment } from './environment';

async function start(options?: DatabaseOptions): Promise<Database> {
  const database = await startDatabase(options);
  defer(() => database.stop());
  return database;
}

function connect(uri: string): mongo.Db {
  const client = new mongo.MongoClient(uri);
  defer(() => client.close());
  return client.db();
}

describe('startDatabase', () => {
  it('refuses an unsupported number of members', async () => {
    await assert.rejects(startDatabase({ members: 2 as never }), /members must be 0, 1 or 3/);
  });

  if (!process.env.MONGODB_URI) {
    it('starts a standalone server on loopback, and ends its process on stop', async () => {
      const database = await start({ members: 0 });
      const db = connect(database.uri());
      const { parsed } = await db.admin().command({ getCmdLineOpts: 1 });
      await db.client.close();
      expect(parsed.net.bindIp).to.equal('127.0.0.1');
      expect(parsed).not.to.have.property('replication');

      const mongod = database.members[0]?.process;
      await database.stop();
      expect(mongod?.exitCode).to.equal(0);
    });

    it('starts a replica set whose member keeps its data through a crash', async () => {
      const database = await start();
      const [member] = database.members;
      const notes = connect(database.uri()).collection('notes');
      await notes.insertOne({}, { writeConcern: { w: 'majority' } });
      expect(member).to.include({ isPrimary: true });

      await member?.kill();
      expect(member).to.include({ isPrimary: false, process: undefined });
      await member?.restart();
      expect(await notes.countDocuments()).to.equal(1);
    }).timeout(60_000);
  }

  describe('with MONGODB_URI', () => {
    it('drops its own databases on stop, and no other', async () => {
      const MONGODB_URI = freshDatabaseUri();
      setEnvironment({ MONGODB_URI });
      const existing = connect(MONGODB_URI);
      const database = await start();
      const throwaway = connect(database.uri('same'));
      await existing.collection('notes').insertOne({});
      await throwaway.collection('notes').insertOne({});
      expect(database.members).to.be.empty;
      expect(await connect(database.uri('same')).collection('notes').countDocuments()).to.equal(1);

      await database.stop();
      expect(await throwaway.collection('notes').countDocuments()).to.equal(0);
      expect(await existing.collection('notes').countDocuments()).to.equal(1);
    });

    for (const [given, expected] of [
      ['localhost', 'localhost/NAME'],
      ['localhost:1,localhost:2/app?replicaSet=set', 'localhost:1,localhost:2/NAME?replicaSet=set'],
      ['ann:secret@localhost', 'ann:secret@localhost/NAME?authSource=admin'],
      ['ann:secret@localhost/app?w=1', 'ann:secret@localhost/NAME?w=1&authSource=app'],
      ['ann:secret@localhost/app?authSource=users', 'ann:secret@localhost/NAME?authSource=users'],
      ['ann@localhost/?authMechanism=MONGODB-X509', 'ann@localhost/NAME?authMechanism=MONGODB-X509'],
    ]) {
      it(`changes only the database of ${given}`, async () => {
        setEnvironment({ MONGODB_URI: `mongodb://${given}` });
        // Never stopped, since only `stop` would connect and there is no such server.
        const database = await startDatabase();
        expect(database.uri('shop').replace(/ties_\w{8}_shop/, 'NAME')).to.equal(`mongodb://${expected}`);
      });
    }
  });
});

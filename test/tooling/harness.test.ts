import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { expect } from 'chai';
import mongoose, { type Connection } from 'mongoose';
import { commandsDuring, failCommand, legacy, openConnection, rejectsWith, replicaSet } from '../support';

const BAD_VALUE = 2;

describe('the test harness', () => {
  it('gives tests and third-party plugins the same Mongoose and Express', () => {
    const requireAsPlugin = createRequire(require.resolve('mongoose-delete'));
    expect(mongoose.version).to.match(legacy ? /^8\./ : /^9\./);
    expect(requireAsPlugin('mongoose').Schema).to.equal(mongoose.Schema);
    expect(requireAsPlugin('express/package.json').version).to.match(legacy ? /^4\./ : /^5\./);
  });

  it('knows whether the server is a replica set', async () => {
    const hello = await (await openConnection()).getClient().db().command({ hello: 1 });
    expect('setName' in hello).to.equal(replicaSet);
  });

  describe('openConnection', () => {
    const opened: Connection[] = [];

    async function openWithNote(): Promise<void> {
      const connection = await openConnection();
      await connection.collection('notes').insertOne({});
      opened.push(connection);
    }

    async function expectOpen(expected: boolean[]): Promise<void> {
      const client = (await openConnection()).getClient();
      const notes = await Promise.all(opened.map(({ name }) => client.db(name).collection('notes').findOne()));
      expect(notes.map(Boolean)).to.eql(expected);
      expect(opened.map(({ readyState }) => readyState === 1)).to.eql(expected);
    }

    before(openWithNote);
    after(() => expectOpen([true, false, false]));

    describe('in a nested suite', () => {
      before(openWithNote);
      after(() => expectOpen([true, true, false]));

      it('keeps a database as long as the test or suite that opened it', async () => {
        await openWithNote();
        await expectOpen([true, true, true]);
      });
    });
  });

  it('lists the commands that one connection sent during an action', async () => {
    const connection = await openConnection();
    const other = await openConnection({ dbName: connection.name });
    const sent = await commandsDuring(connection, async () => {
      await other.collection('notes').insertOne({});
      expect(await connection.collection('notes').findOne()).to.exist;
    });
    await connection.collection('notes').deleteMany({});
    expect(sent.map(({ name, collection }) => [name, collection])).to.eql([['find', 'notes']]);
  });

  it('fails the commands of one connection, and stops when the action throws', async () => {
    const [connection, other] = await Promise.all([openConnection(), openConnection()]);
    const failing = failCommand(
      connection,
      { failCommands: ['find'], errorCode: BAD_VALUE, mode: 'alwaysOn' },
      async () => {
        await assert.doesNotReject(other.collection('notes').findOne());
        await connection.collection('notes').findOne();
      },
    );
    await rejectsWith(failing, BAD_VALUE, /failpoint/);
    expect(await connection.collection('notes').findOne()).to.be.null;
  });

  it('accepts a rejection only with the expected code and message', async () => {
    const error = Object.assign(new Error('No such post'), { code: 'NOT_FOUND' });
    expect(await rejectsWith(Promise.reject(error), 'NOT_FOUND', /post/)).to.equal(error);
    await assert.rejects(rejectsWith(Promise.resolve(1), 'NOT_FOUND'), /got the value 1/);
    await assert.rejects(rejectsWith(Promise.reject(error), 'FORBIDDEN'), /code FORBIDDEN/);
    await assert.rejects(rejectsWith(Promise.reject(error), 'NOT_FOUND', /user/), /to match/);
  });
});

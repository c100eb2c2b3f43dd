// What format 2 adds. Every later release has to pass this with the dump as it is.
import { join } from 'node:path';
import { expect } from 'chai';
import express from 'express';
import type { Connection } from 'mongoose';
import { adminRouter, Owner } from 'mongoose-ties';
import supertest from 'supertest';
import { doctor } from '../../lib/maintenance/doctor';
import { Page } from '../middleware/admin/visitor';
import { configureForTest, openConnection } from '../support';
import { restoreDump } from './dump';
import { mirroredModelOn, modelsOn } from './models';

describe('a database in format 2', () => {
  let connection: Connection, File: any, Memo: any, ada: any, ben: any, cleo: any;
  const memosOf = (owner: any): Promise<string[]> => Memo.distinct('name').whereOwnedBy(owner);

  beforeEach(async () => {
    connection = await openConnection();
    await restoreDump(join(__dirname, 'format-2'), connection.db!);
    const { User, ...others } = modelsOn(connection);
    [File, Memo] = [others.File, mirroredModelOn(connection)];
    [ada, ben, cleo] = await User.find().sort('_id');
  });

  it('lists by its mirror, also where that is behind or its tenure was erased', async () => {
    expect([await memosOf(ada), await memosOf(ben), await memosOf(cleo)]).to.eql([[], ['behind'], ['shown']]);
    const erased = await Memo.findOne({ name: 'erased' });
    expect(await Owner.history(erased)).to.eql([]);
    await Owner.give(ada, erased);
    expect(await memosOf(ada)).to.eql(['erased']);
  });

  it('has its groups, and the causes of its grants', async () => {
    expect(await cleo.hasPermission('edit_posts', { in: await File.findOne() })).to.equal(true);
    const [grant] = await cleo.heldGrants().where('role', 'member');
    expect(grant).to.deep.include({ by_type: 'User', by_id: ada._id, meta: { ticket: 7 } });
  });

  it('shows and filters its activity', async () => {
    configureForTest({ currentUser: () => ada });
    const pages = supertest(express().use(adminRouter({ secret: 'another' })));
    const changes = async (query: string) =>
      new Page(200, new Headers(), (await pages.get(`/activity${query}`)).text).rows.map((row) =>
        row.replace(/ ada \S+ \S+ UTC$/, ''),
      );
    expect(await changes('')).to.eql([
      'Removed the role Chief from cleo Not confirmed It is under way, or was interrupted and may not have been made.',
      'Transferred shown from ada to cleo',
      'Gave the role Member to ben in team Until 2999-01-01 00:00 UTC',
      'Edited the role Chief Added “Comment” Removed “Edit posts”',
      'Renamed the role Chief It was “Editor”',
    ]);
    expect(await changes('?user=cleo&role=editor')).to.have.length(1);
  });

  it('is whole once doctor has finished what was interrupted', async () => {
    const { findings } = await doctor(connection, { fix: true });
    expect(findings.map(({ kind }) => kind)).to.include('wrong_mirror');
    const missing = findings.filter(({ kind }) => kind === 'missing_index').map(({ where }) => where);
    expect(missing.join()).to.match(/^[^,]*(own|within),[^,]*(own|within)$/);
    expect(await doctor(connection, { fix: false })).to.eql({ findings: [], unchecked: [] });
  });
});

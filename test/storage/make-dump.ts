// Has the library write every kind of row, and dumps the result into a new folder. This is how `format-2` was made:
//   npx tsx test/storage/make-dump.ts test/storage/format-2 && npx prettier --write test/storage
import express from 'express';
import mongoose, { type mongo } from 'mongoose';
import { adminRouter, configure, Flag, Owner, ownershipRouter, Permission, Role, seed } from 'mongoose-ties';
import supertest from 'supertest';
import { startDatabase } from '../../support/database';
import { writeDump } from './dump';
import { IDS, mirroredModelOn, modelsOn } from './models';

const { User, Team, Post, File, Invoice } = modelsOn(mongoose.connection);
const Memo = mirroredModelOn(mongoose.connection);

/** Leaves what a crash would, by failing the command that should follow a change. */
async function interrupted(command: string, mode: unknown, change: () => Promise<unknown>): Promise<void> {
  const failPoint = (settings: mongo.Document): Promise<unknown> =>
    mongoose.connection.db!.admin().command({ configureFailPoint: 'failCommand', ...settings });
  await failPoint({ mode, data: { failCommands: [command], errorCode: 8, appName: 'make-dump' } });
  await change().finally(() => failPoint({ mode: 'off' }));
}

async function writeRows(): Promise<void> {
  const [ada, ben, cleo] = await User.create(
    (['ada', 'ben', 'cleo'] as const).map((name) => ({ _id: IDS[name], name })),
  );
  const team = await Team.create({ _id: 'core', name: 'team' });
  const [essay, note, poem] = await Post.create(['essay', 'note', 'poem'].map((name, at) => ({ _id: at + 1, name })));
  const file = await File.create({ _id: IDS.file, name: 'file' });
  const invoice = await Invoice.create({ _id: 2.5, name: 'invoice' });

  await Flag.addFlagType('pin');
  await Flag.addFlagType('star', { group: 'rating', weight: 2.5 });
  await ada.flag(essay, 'like', { meta: { from: 'feed', seen: new Date('2020-01-01') } });
  await ada.flag(essay, 'downvote');
  await ada.flag(essay, 'upvote');
  await ben.flag(essay, 'star');
  await ben.flag(note, 'downvote');
  await ben.flag(ada, 'follow');
  await team.flag(file, 'pin');
  await cleo.flag(essay, 'like');
  await interrupted('delete', 'alwaysOn', () => cleo.unflagMany([essay], 'like'));

  await Owner.give(ada, essay, { by: cleo, meta: { reason: 'wrote it' } });
  await Owner.transfer(ada, ben, essay, { by: team, meta: { reason: 'sold' } });
  await Owner.give(ada, note);
  await Owner.remove(note, { by: ben, meta: { reason: 'left' } });
  await Owner.give(ada, team);
  await Owner.give(team, file);
  await Owner.give(ben, invoice);
  // The outbox keeps one tenure that was copied and not pulled, and one that was not even copied.
  await Owner.give(ada, poem);
  await interrupted('update', { skip: 1 }, () => Owner.give(cleo, poem));
  await interrupted('update', 'alwaysOn', () => Owner.give(ben, poem));

  await seed();
  await Role.define({ writer: { name: 'Writer', permissions: ['create_posts'] } });
  await Permission.create({ name: 'Edit posts' });
  await Permission.create({ name: 'Comment' });
  await Role.create({ name: 'Editor', permissions: ['edit_posts'], inherits: ['writer'] });
  await Role.update('authenticated', { permissions: ['comment'] });
  await ada.addRole('administrator');
  await ben.addRole('editor', { in: team });
  await ben.addPermission('view_ownerships');
  await cleo.addRole('writer', { expiresAt: '2999-01-01' });
  await cleo.addRole('editor', { expiresAt: '2001-01-01' });
  await team.addPermission('edit_posts', { in: file });

  configure({ currentUser: () => ada });
  const api = supertest(express().use(ownershipRouter()));
  await api.post('/ownable-models').send({ name: 'Bill', model_class: 'Invoice', description: 'Sent' }).expect(201);
  await api.post('/ownable-models').send({ name: 'Person', model_class: 'User', is_active: false }).expect(201);
}

/** The mirror, groups, the causes of grants and the activity. */
async function writeRowsOfFormat2(): Promise<void> {
  const [ada, ben, cleo] = await User.find().sort('_id');
  const team = await Team.findOne();
  const [shown, behind, erased] = await Memo.create(
    ['shown', 'behind', 'erased'].map((name, at) => ({ _id: at + 1, name })),
  );
  for (const memo of [shown, behind, erased]) await Owner.give(ada, memo);
  await ada.takeOwnershipFrom(erased);
  await interrupted('update', 'alwaysOn', () => Owner.give(ben, behind));

  await Role.create({ name: 'Member', membership: true });
  await cleo.addRole('member', { in: team, by: ada, meta: { ticket: 7 } });

  const pages = supertest(express().use(adminRouter({ secret: 'of the dump', places: ['Team'] })));
  const [, _csrf] = /name="_csrf" value="(.*?)"/.exec((await pages.get('/roles')).text)!;
  const post = (path: string, fields: object) =>
    pages
      .post(path)
      .type('form')
      .send({ _csrf, ...fields });
  await post('/roles/editor', { name: 'Chief' }).expect(303);
  await post('/roles/matrix', { grant: 'editor|comment', was: 'editor|edit_posts' }).expect(303);
  await post('/places/Team/core', { user: ben.id, role: 'member', expires_at: '2999-01-01' }).expect(303);
  await post(`/ownership/transfer?type=Memo&thing=1&to=${cleo.id}`, { shown: `User:${ada.id}` }).expect(303);
  await interrupted('findAndModify', { skip: 2 }, async () =>
    post(`/${cleo.id}/roles/remove`, { role: 'editor' }).expect(303),
  );
}

async function main(folder: string): Promise<void> {
  configure({ onError: () => undefined });
  const database = await startDatabase();
  try {
    await mongoose.connect(database.uri(), { appName: 'make-dump' });
    await writeRows();
    await writeRowsOfFormat2();
    await writeDump(folder, mongoose.connection.db!);
  } finally {
    await mongoose.disconnect();
    await database.stop();
  }
}

void main(process.argv[2]!);

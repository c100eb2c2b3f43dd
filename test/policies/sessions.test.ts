import { expect } from 'chai';
import type { Connection } from 'mongoose';
import {
  accessFilter,
  authorizeAccessTo,
  can,
  explain,
  membershipAuthorizer,
  permitted,
  rule,
  scopeAccessibleOwners,
} from 'mongoose-ties';
import { configureForTest, openConnection, replicaSet } from '../support';
import { guarded, ObjectId, schemaOf, usersOn } from './fixtures';

describe("the application's functions in a check", () => {
  let connection: Connection, ada: any, Folder: any, File: any, file: any;
  const foldersOf = (user: any, { session }: any) => Folder.find({ reader: user._id }).session(session);

  before(async () => {
    connection = await openConnection();
    ada = await usersOn(connection).create({});
    Folder = connection.model('Folder', schemaOf({ reader: ObjectId }));
    File = guarded(
      connection,
      { owner_type: String, owner_id: ObjectId },
      {
        where: rule.where(async (user, details) => ({
          owner_id: { $in: await foldersOf(user, details).distinct('_id') },
        })),
        as: rule.owner({ as: foldersOf }),
      },
    );
    const folder = await Folder.create({ reader: ada._id });
    file = await File.createOwnedBy(folder, { owner_type: 'Folder', owner_id: folder._id });
    configureForTest({ ownerAuthorizer: membershipAuthorizer(foldersOf) });
  });

  async function answers(options: object): Promise<boolean[]> {
    const all = [];
    for (const action of ['where', 'as']) {
      all.push(await can(ada, action, file, options), (await explain(ada, action, file, options)).allowed);
      all.push((await permitted(ada, action, [file], options)).length > 0);
      all.push((await File.countDocuments().accessibleBy(ada, action, options)) > 0);
      all.push((await File.countDocuments(await accessFilter(ada, action, File, options))) > 0);
    }
    all.push((await scopeAccessibleOwners(File.countDocuments(), ada, undefined, options)) !== 0);
    all.push(
      await authorizeAccessTo(file, ada, undefined, options).then(
        () => true,
        () => false,
      ),
    );
    return [...new Set(all)];
  }

  it('are given an empty context and no session outside one', async () => {
    let given: unknown;
    const Note = guarded(connection, {}, { view: rule.where((_, details) => ((given = details), {})) });
    await Note.find().accessibleBy(ada);
    expect(given).to.eql({ context: {}, session: null });
    expect(await answers({})).to.eql([true]);
  });

  if (replicaSet) {
    it('are given the session, and so see a revoke that its transaction has made', async () => {
      await connection.transaction(async (session) => {
        await Folder.updateMany({}, { reader: null }, { session });
        expect([await answers({ session }), await answers({})]).to.eql([[false], [true]]);
      });
    });
  }
});

/* eslint-disable @typescript-eslint/explicit-function-return-type -- Mongoose infers the models' types from their schemas */
// A shared drive, stored once for us and for the hand-written queries.
import { type Connection, type mongo, Schema } from 'mongoose';
import { hasPolicy, hasRoles, migrate, policy, Role, rule, withPlugins } from '../index';
import { fill, grantRow, idOf, USER_FIELDS, userRow } from './sample-rows';

export const FOLDERS = 1000;
export const USERS = 1000;
const TEAMS = 100;
export const ROOTS = 10;

export const folderId = (index: number): mongo.ObjectId => idOf('d', index);
export const docId = (index: number): mongo.ObjectId => idOf('e', index);
const teamId = (index: number): mongo.ObjectId => idOf('f', index);

/** Ten roots, and three folders in each folder, which makes five levels. */
const parentOf = (folder: number): number | undefined =>
  folder < ROOTS ? undefined : Math.floor((folder - ROOTS) / 3);

export function rootOf(folder: number): number {
  const parent = parentOf(folder);
  return parent === undefined ? folder : rootOf(parent);
}

/** The root that a user's division may view. */
export const rootOfUser = (user: number): number => (user % 70) % ROOTS;

const inFolder = { type: Schema.Types.ObjectId, ref: 'Folder' };
export const FOLDER_FIELDS = { parent: inFolder };
export const DOC_FIELDS = { title: String, folder: inFolder };

export function driveModels(connection: Connection) {
  const here = rule.permission('view_docs', { scopePath: '_id' });
  const within = (path: string) => policy({ rules: { view: rule.anyOf(here, rule.via(path, 'view')) } });
  return {
    User: connection.model('User', withPlugins(new Schema(USER_FIELDS), hasRoles)),
    Folder: connection.model('Folder', withPlugins(new Schema(FOLDER_FIELDS), [hasPolicy, within('parent')])),
    Doc: connection.model('Doc', withPlugins(new Schema(DOC_FIELDS), [hasPolicy, within('folder')])),
  };
}

export function grantIn(
  holder: [string, mongo.ObjectId],
  role: string,
  place: [string, mongo.ObjectId],
): mongo.Document {
  return {
    ...grantRow(0, role),
    holder_type: holder[0],
    holder_id: holder[1],
    scope_type: place[0],
    scope_id: place[1],
  };
}

/**
 * Each user is in one of 70 teams, which are in 20 departments, which are in 10 divisions. Each division may view one
 * root.
 */
export async function storeDrive(connection: Connection, docs: number, folders = FOLDERS): Promise<void> {
  await fill(connection, 'users', USERS, userRow);
  await fill(connection, 'folders', folders, (folder) => {
    const parent = parentOf(folder);
    return { _id: folderId(folder), parent: parent === undefined ? null : folderId(parent) };
  });
  await fill(connection, 'docs', docs, (doc) => ({
    _id: docId(doc),
    title: `Doc ${String((doc * 7919) % docs).padStart(7, '0')}`,
    folder: folderId(doc % folders),
  }));
  await fill(connection, 'ties_grants', USERS, (user) =>
    grantIn(['User', idOf('a', user)], 'member', ['Team', teamId(30 + (user % 70))]),
  );
  await fill(connection, 'ties_grants', TEAMS, (team) =>
    team < ROOTS
      ? grantIn(['Team', teamId(team)], 'viewer', ['Folder', folderId(team)])
      : grantIn(['Team', teamId(team)], 'member', ['Team', teamId(team < 30 ? team % ROOTS : 10 + ((team - 30) % 20))]),
  );
  await connection.collection('folders').createIndex({ parent: 1 });
  await connection.collection('docs').createIndexes([{ key: { folder: 1 } }, { key: { title: 1 } }]);
  await migrate({ connection });
  await Role.using(connection).define({ member: { membership: true }, viewer: { permissions: ['view_docs'] } });
}

import { expect } from 'chai';
import type { Connection } from 'mongoose';
import { Role, rule } from 'mongoose-ties';
import { openConnection, rejectsWith } from '../../support';
import { schemaOf, usersOn } from '../fixtures';

export const anyone = rule.where({});
export const hr = rule.role('hr');
export const OPEN = { create: anyone, view: anyone, update: anyone };

export interface Office {
  connection: Connection;
  User: any;
  Team: any;
  /** A writer in `red`. */
  ada: any;
  /** Has the role `hr`. */
  hana: any;
  root: any;
  red: any;
  blue: any;
}

export async function openOffice(): Promise<Office> {
  const connection = await openConnection();
  const User = usersOn(connection, { client_id: String });
  const Team: any = connection.model('Team', schemaOf({}));
  await Role.using(connection).define({ hr: {}, writer: { permissions: ['write'] } });
  const [ada, hana, root] = await User.create([{ name: 'Ada', client_id: 'a' }, { name: 'Hana' }, { name: 'Root' }]);
  const [red, blue] = await Team.create([{ name: 'Red' }, { name: 'Blue' }]);
  await ada.addRole('writer', { in: red });
  await hana.addRole('hr');
  await root.addRole('administrator');
  return { connection, User, Team, ada, hana, root, red, blue };
}

export const rowsOf = (Model: any): Promise<any[]> => Model.collection.find().sort({ _id: 1 }).toArray();

/** Asserts that a write is refused, names just these paths and leaves the collection as it was. */
export async function refused(Model: any, write: () => PromiseLike<unknown>, paths: string[], code: any = 'FORBIDDEN') {
  const before = await rowsOf(Model);
  const error = await rejectsWith(Promise.resolve(write()), code);
  expect(Object.keys(error.errors ?? {})).to.have.members(paths);
  expect(await rowsOf(Model)).to.eql(before);
}

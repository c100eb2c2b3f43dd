import { Readable } from 'node:stream';
import { expect } from 'chai';
import { type Connection, Schema, Types } from 'mongoose';
import {
  accessFilter,
  can,
  explain,
  hasPolicy,
  hasRoles,
  isOwnable,
  Permission,
  permitted,
  type Policy,
  policy,
  type Rule,
  TiesError,
} from 'mongoose-ties';

export const { ObjectId, Mixed } = Schema.Types;

export const newId = (): Types.ObjectId => new Types.ObjectId();

let serial = 0;

/** A model name that no other test has used, so that a suite can share one database. */
export const nextName = (): string => `Thing${++serial}`;

export function schemaOf(fields: object, options: object = {}): any {
  return new Schema({ name: String, ...fields }, { autoIndex: false, autoCreate: false, ...options });
}

export function usersOn(connection: Connection, fields: object = {}, name = 'User'): any {
  return connection.model(name, schemaOf(fields).plugin(hasRoles));
}

/** An ownable model with a policy, or with just these rules. */
export function guarded(
  connection: Connection,
  fields: object,
  rules: Policy | Record<string, Rule>,
  options?: object,
): any {
  const chosen = 'rulesFor' in rules ? (rules as Policy) : policy({ rules });
  return connection.model(nextName(), schemaOf(fields, options).plugin(isOwnable).plugin(hasPolicy, chosen));
}

/** Grants a permission, creating it if need be. */
export async function allow(user: any, id: string, options?: object): Promise<any> {
  const permissions = Permission.using(user.constructor.db);
  if (!(await permissions.find(id))) await permissions.create({ id, name: id });
  await user.addPermission(id, options);
  return user;
}

export const namesOf = (records: any[]): string[] => records.map(({ name }) => name).sort();

/** The names of the records that the action is allowed on, once every way of asking has given the same ones. */
export async function allowed(user: any, action: string, Model: any): Promise<string[]> {
  const records: any[] = await Model.find();
  const passing = async (test: (record: any) => Promise<boolean>): Promise<any[]> => {
    const answers = await Promise.all(records.map(test));
    return records.filter((_, index) => answers[index]);
  };
  const checked = namesOf(await passing((record) => can(user, action, record)));
  const others = {
    permitted: await permitted(user, action, records),
    accessibleBy: await Model.find().accessibleBy(user, action),
    cursor: await Readable.from(Model.find().accessibleBy(user, action).cursor()).toArray(),
    accessFilter: await Model.aggregate([{ $match: await accessFilter(user, action, Model) }]),
    explain: await passing(async (record) => (await explain(user, action, record)).allowed),
  };
  for (const [way, found] of Object.entries(others)) expect(namesOf(found), `${way} against can`).to.eql(checked);
  return checked;
}

export function throwsSetup(declare: () => unknown, message: RegExp): void {
  expect(declare).to.throw(TiesError, message).with.property('code', 'INVALID_SETUP');
}

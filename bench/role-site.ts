// The users and roles that the three cases about access share, stored once for us and once for CASL.
import type { MongoAbility, RawRuleOf } from '@casl/ability';
import { type Connection, Schema } from 'mongoose';
import { migrate, Role } from '../index';
import type { Lab } from './lab';
import { type TiedModels, tiedModels } from './models';
import { fill, grantRow, times, userId, userRow } from './sample-rows';

export const USERS = 1000;
const ACTIONS = ['view', 'create', 'update', 'delete'];

type Rule = RawRuleOf<MongoAbility>;

export interface Permission {
  action: string;
  subject: string;
}

/** 100 roles of 20 permissions: four actions on each of five subjects. */
export const ROLES = times(100, (role) => ({
  _id: `role${String(role)}`,
  rules: times(5, (index) => `thing${String(role * 5 + index)}`).flatMap((subject) =>
    ACTIONS.map((action): Permission => ({ action, subject })),
  ),
}));

export const idOf = ({ action, subject }: Permission): string => `${action}_${subject}`;
export const rolesOf = (user: number): string[] =>
  times(3, (index) => `role${String((user + index * 33) % ROLES.length)}`);

interface Site {
  connection: Connection;
  Post: TiedModels['Post'];
  user: InstanceType<TiedModels['User']>;
  /** The rival's one query: the user's document lists her roles, and each role holds its rules as CASL takes them. */
  loadRules: (roles?: string[]) => Promise<Rule[]>;
}

export async function openSite(lab: Lab): Promise<Site> {
  const connection = await lab.connect();
  const { User, Post } = tiedModels(connection);
  await migrate({ connection });
  await Role.using(connection).define(
    Object.fromEntries(ROLES.map(({ _id, rules }) => [_id, { permissions: rules.map(idOf) }])),
  );
  await fill(connection, 'users', USERS, (user) => ({ ...userRow(user), roles: rolesOf(user) }));
  await fill(connection, 'ties_grants', USERS * 3, (row) => {
    const user = Math.floor(row / 3);
    return grantRow(user, rolesOf(user)[row % 3] ?? '');
  });
  const CaslRole = connection.model('CaslRole', new Schema<{ _id: string; rules: Rule[] }>({ _id: String, rules: [] }));
  await CaslRole.insertMany(ROLES);
  const user = await User.findById(userId(0)).orFail();
  const held = [...user.roles];
  const loadRules = async (roles = held): Promise<Rule[]> =>
    (await CaslRole.find({ _id: { $in: roles } }).lean()).flatMap(({ rules }) => rules);
  return { connection, Post, user, loadRules };
}

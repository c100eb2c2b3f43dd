import { type Connection, Schema } from 'mongoose';
import { hasRoles, Permission, Role, type TiesEvents, tracked, withPlugins } from 'mongoose-ties';
import { listenTo, openConnection } from '../support';

export function worldOn(connection: Connection) {
  const User = connection.model('User', withPlugins(new Schema({ name: String }), hasRoles));
  const Team = connection.model('Team', withPlugins(new Schema({ name: String }), tracked));
  return {
    connection,
    User,
    Team,
    Role: Role.using(connection),
    Permission: Permission.using(connection),
    user: (name?: string) => User.create({ name }),
    team: () => Team.create({}),
    grants: connection.collection('ties_grants'),
  };
}

export type World = ReturnType<typeof worldOn>;

/** `chief` inherits from `editor`, and that from `reader`. */
export const NEWSROOM = {
  reader: { permissions: ['view_posts'] },
  editor: { permissions: ['edit_posts'], inherits: ['reader'] },
  chief: { permissions: ['publish_posts'], inherits: ['editor'] },
  accountant: { permissions: ['pay_bills'] },
};

/** A new database with users, teams and the roles of {@link NEWSROOM}. */
export async function openWorld(): Promise<World> {
  const world = worldOn(await openConnection());
  await Promise.all([world.User.init(), world.Team.init(), world.Role.define(NEWSROOM)]);
  return world;
}

export const PAST = new Date('2001-01-01T00:00:00Z');
export const FUTURE = new Date('2999-01-01T00:00:00Z');

const GRANT_EVENTS = ['roleAdded', 'roleRemoved', 'permissionAdded', 'permissionRemoved'] as const;

/** Collects the events about grants, each as its name and the id granted, until the test ends. */
export function listen(): string[] {
  const heard: string[] = [];
  for (const name of GRANT_EVENTS) {
    const listener = ({ record }: TiesEvents[typeof name][0]) => {
      heard.push(`${name} ${record.role ?? record.permission}`);
    };
    listenTo(name, listener);
  }
  return heard;
}

export function times<Result>(count: number, work: (index: number) => Promise<Result>): Promise<Result[]> {
  return Promise.all(Array.from({ length: count }, (_, index) => work(index)));
}

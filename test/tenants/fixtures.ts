import { expect } from 'chai';
import type { Connection } from 'mongoose';
import {
  actAs,
  Activity,
  hasOwnables,
  hasPolicy,
  hasRoles,
  isOwnable,
  policy,
  Role,
  rule,
  seed,
  tracked,
} from 'mongoose-ties';
import { ObjectId, schemaOf } from '../policies/fixtures';
import { openConnection, rejectsWith } from '../support';

export const ROLES = {
  member: { places: ['Org'], permissions: ['view_issues'] },
  admin: { places: ['Org'], inherits: ['member'], permissions: ['update_issues'] },
  owner: { places: ['Org'], inherits: ['admin'], permissions: ['pay'], keepOne: true },
  founder: { inherits: ['owner'] },
  banned: { places: ['Org'] },
  quiet: { permissions: ['muted'] },
  teammate: { places: ['Team'], membership: true },
  guest: { places: ['Project'], permissions: ['view_issues'] },
  staff: { permissions: ['administer_users', 'administer_roles', 'view_issues'] },
  reader: { permissions: ['view_issues'] },
};

export const inDays = (days: number): Date => new Date(Date.now() + days * 86_400_000);

const here = (role: string) => rule.role(role, { scopePath: '_id' });
const inOrg = (role: string) => rule.role(role, { scopePath: 'org' });
const may = (permission: string) =>
  rule.anyOf(['_id', 'org'].map((scopePath) => rule.permission(permission, { scopePath })));
const ORG = { org: { type: ObjectId, ref: 'Org' } };

/** Organisations with teams and projects, and issues in those. */
export function tenantModels(connection: Connection): Record<'User' | 'Org' | 'Team' | 'Project' | 'Issue', any> {
  const [admin, owner] = [here('admin'), here('owner')];
  const orgPolicy = policy({
    rules: { view: rule.allOf(here('member'), rule.not(here('banned'))), delete: owner, removeMember: admin },
    grants: { member: admin, banned: admin, quiet: admin, admin: owner, owner },
    ownRoles: { rule: admin, permissions: ['view_issues', 'update_issues', 'pay'] },
  });
  const teamPolicy = policy({ rules: { view: inOrg('member') }, grants: { teammate: inOrg('admin') } });
  const projectPolicy = policy({
    rules: {
      view: may('view_issues'),
      update: may('update_issues'),
      create: inOrg('admin'),
      move: inOrg('owner'),
      comment: rule.not(rule.permission('muted', { scopePath: 'org' })),
    },
    grants: { guest: inOrg('admin') },
  });
  const issuePolicy = policy({
    rules: { view: rule.via('project', 'view'), update: rule.owner(), transfer: rule.owner() },
  });
  const inItsOrg = () => schemaOf(ORG).plugin(tracked, { within: 'org' });
  const issues = schemaOf({ project: { type: ObjectId, ref: 'Project' } }).plugin(tracked, { within: 'project' });
  return {
    User: connection.model('User', schemaOf({}).plugin(hasRoles).plugin(hasOwnables)),
    Org: connection.model('Org', schemaOf({}).plugin(hasPolicy, orgPolicy)),
    Team: connection.model('Team', inItsOrg().plugin(hasRoles).plugin(hasPolicy, teamPolicy)),
    Project: connection.model('Project', inItsOrg().plugin(hasPolicy, projectPolicy)),
    Issue: connection.model('Issue', issues.plugin(isOwnable).plugin(hasPolicy, issuePolicy)),
  };
}

/** In Acme, Olga is the owner, Adam an admin and Mia a member. Zoe owns Zenith, and Bob has nothing. */
export async function openTenants(given?: Connection): Promise<Record<string, any>> {
  const connection = given ?? (await openConnection());
  const models = tenantModels(connection);
  const { User, Org, Team, Project, Issue } = models;
  const roles = Role.using(connection);
  await seed({ connection });
  await roles.define(ROLES);
  const named = (...names: string[]) => names.map((name) => ({ name }));
  const [olga, adam, mia, zoe, bob, root] = await User.insertMany(named('Olga', 'Adam', 'Mia', 'Zoe', 'Bob', 'Root'));
  const [acme, zenith] = await Org.insertMany(named('Acme', 'Zenith'));
  const [rocket, zeppelin] = await Project.insertMany([
    { name: 'Rocket', org: acme },
    { name: 'Zeppelin', org: zenith },
  ]);
  const [crew, issue] = [await Team.create({ name: 'Crew', org: acme }), await Issue.create({ project: rocket })];
  await Promise.all([
    olga.addRole('owner', { in: acme }),
    adam.addRole('admin', { in: acme }),
    mia.addRole('member', { in: acme }),
    zoe.addRole('owner', { in: zenith }),
    root.addRole('administrator'),
  ]);
  const nameOf = async (subject?: { type: string; id: unknown }): Promise<string | undefined> =>
    subject &&
    ((await connection.model(subject.type).collection.findOne({ _id: subject.id as any }))?.name ?? subject.type);
  /** The activity in words, oldest first. */
  const log = async (options?: object): Promise<string[]> => {
    const lines = [];
    for (const { by, action, item, from, to, place, thing } of await Activity.using(connection).list(options)) {
      const words = [
        await nameOf(by),
        action,
        item?.name,
        await nameOf(thing),
        await nameOf(from),
        await nameOf(to),
        await nameOf(place),
      ];
      lines.unshift(words.filter(Boolean).join(' '));
    }
    return lines;
  };
  const dump = () =>
    Promise.all(
      ['ties_grants', 'ties_roles', 'ties_activity'].map((name) =>
        connection.collection(name).find().sort({ _id: 1 }).toArray(),
      ),
    );
  return {
    connection,
    ...models,
    roles,
    olga,
    adam,
    mia,
    zoe,
    bob,
    root,
    acme,
    zenith,
    rocket,
    zeppelin,
    crew,
    issue,
    log,
    dump,
  };
}

/** Opens the tenants anew for each test of the calling suite. */
export function useTenants(): Record<string, any> {
  const tenants: Record<string, any> = {};
  beforeEach(async () => void Object.assign(tenants, await openTenants()));
  return tenants;
}

/** Asserts that a user's call is refused, and that no grant, role or entry has changed. */
export async function refusedFor(
  tenants: Record<string, any>,
  user: any,
  call: () => unknown,
  code = 'FORBIDDEN',
  message?: RegExp,
): Promise<void> {
  const before = await tenants.dump();
  await rejectsWith(actAs(user, call), code, message);
  expect(await tenants.dump()).to.eql(before);
}

// Random actors try random changes. After each, the rows are compared with those from before, by a referee that knows
// only the policies in fixtures.ts. `RUNS=50` plays that many sequences, and `SEED=7` other ones.
import { expect } from 'chai';
import fc from 'fast-check';
import { actAs, Role } from 'mongoose-ties';
import { inDays, openTenants, ROLES } from './fixtures';

const [SEED, RUNS] = [Number(process.env.SEED ?? 27), Number(process.env.RUNS ?? 3)];
const ENDS = [null, null, null, inDays(1), inDays(2)];
const USERS = ['olga', 'adam', 'mia', 'zoe', 'bob'];
const NEEDS: Record<string, string> = {
  member: 'admin',
  banned: 'admin',
  admin: 'owner',
  owner: 'owner',
  guest: 'admin',
  teammate: 'admin',
};

const endOf = (grant: any): number => grant?.expires_at?.getTime() ?? (grant ? Infinity : -Infinity);
const inherited = (role: string): string[] => [role, ...((ROLES as any)[role]?.inherits ?? []).flatMap(inherited)];

/** The rows at one moment. */
class State {
  constructor(
    readonly grants: any[],
    readonly roles: any[],
    readonly places: any[],
    readonly entries: any[],
  ) {}

  orgOf(place: any): string {
    return String(this.places.find(({ _id }) => _id.equals(place))?.org ?? place);
  }

  role(id: string): any {
    return this.roles.find(({ _id }) => _id === id);
  }

  /** Her grants and those of her teams, each with the time until which it counts for her. */
  heldBy(holder: any, end = Infinity, seen: string[] = []): { role: string; place: any; end: number }[] {
    if (seen.includes(String(holder))) return [];
    return this.grants
      .filter(({ holder_id }) => holder_id.equals(holder))
      .flatMap((grant) => {
        const own = { role: grant.role, place: grant.scope_id, end: Math.min(end, endOf(grant)) };
        return [own, ...(own.role === 'teammate' ? this.heldBy(own.place, own.end, [...seen, String(holder)]) : [])];
      });
  }

  has(user: any, role: string, place: any, until = 0): boolean {
    return this.heldBy(user).some(
      (held) => held.place.equals(place) && held.end >= until && inherited(held.role).includes(role),
    );
  }

  may(user: any, permission: string, place: any, until = 0): boolean {
    const gives = (id: string): boolean => {
      const { permissions, place_id: home } = this.role(id);
      return permissions.includes(permission) && (!home || home.equals(this.orgOf(place)));
    };
    return this.heldBy(user).some(
      (held) => held.place.equals(place) && held.end >= until && inherited(held.role).some(gives),
    );
  }

  restricts({ role, scope_id }: any): boolean {
    return role === 'banned' || (role === 'teammate' && this.heldBy(scope_id).some((held) => held.role === 'banned'));
  }
}

const index = fc.nat({ max: 999 });
const steps = fc.record({
  kind: fc.constantFrom('give', 'give', 'give', 'give', 'take', 'sync', 'create', 'add', 'delete', 'remove', 'move'),
  ...{ actor: index, holder: index, role: index, place: index, end: index, permission: index },
});

const at = <Item>(list: readonly Item[], position: number): Item => list[position % list.length]!;

/** The call of a step. Most are such that somebody could be allowed to make them. */
function callOf(t: any, state: State, step: any): () => unknown {
  const holder = t[at([...USERS, 'crew'], step.holder)];
  const org = at([t.acme, t.acme, t.zenith], step.place);
  const owned = state.roles.filter(({ place_id }) => place_id).map(({ _id }) => _id);
  const role = at([...Object.keys(NEEDS), 'admin', ...owned, ...owned], step.role);
  const projects = [t.rocket, t.zeppelin];
  const place =
    { teammate: t.crew, guest: at(projects, step.place) }[role] ??
    (NEEDS[role] ? org : at([org, ...projects], step.end));
  const permission = at(['view_issues', 'update_issues', 'pay', 'administer_users'], step.permission);
  const own = at([...owned, 'own gone'].slice(0, Math.max(owned.length, 1)), step.role);
  const held = state.grants.length > 0 ? at(state.grants, step.role) : undefined;
  const find = (id: any) => Object.values<any>(t).find((each) => each?._id?.equals(id));
  const calls: Record<string, () => unknown> = {
    give: () => holder.addRole(role, { in: place, expiresAt: at(ENDS, step.end) }),
    take: () => find(held.holder_id).removeRole(held.role, { in: find(held.scope_id) }),
    sync: () => holder.syncRoles([role], { in: place }),
    create: () => Role.create({ name: `Role ${step.role % 3}`, in: org, permissions: [permission] }),
    add: async () => (await t.roles.find(own))?.addPermission(permission),
    delete: () => t.roles.delete(own),
    remove: () => holder.removeGrants({ within: org }),
    move: () => t.Project.updateOne({ _id: at(projects, step.role)._id }, { org }),
  };
  return calls[step.kind]!;
}

/** Whether the policies let a user turn one state of a grant into another. */
function isAllowed(before: State, user: any, old: any, now: any, isRemoval: boolean): boolean {
  const grant = now ?? old;
  const [isHers, isGiven] = [grant.holder_id.equals(user), endOf(now) > endOf(old)];
  const { place_id: home, permissions } = before.role(grant.role);
  const org = before.orgOf(grant.scope_id);
  if (isHers && !isGiven) return !before.restricts(grant);
  if (isRemoval)
    return (
      !before.restricts(grant) &&
      before.has(user, grant.scope_type === 'Org' ? (NEEDS[grant.role] ?? 'admin') : 'admin', org)
    );
  const until = now ? endOf(now) : 0;
  if (isHers && !before.has(user, grant.role, grant.scope_id, until)) return false;
  if (!home) return before.has(user, NEEDS[grant.role]!, org, until);
  const isCovered = home.equals(org) && permissions.every((each: string) => before.may(user, each, home, until));
  return before.has(user, 'admin', home, until) && (!now || isCovered);
}

function changed(before: any[], after: any[]): [any, any][] {
  const ids = new Set([...before, ...after].map(({ _id }) => String(_id)));
  const pairs = [...ids].map(
    (id) => [before, after].map((rows) => rows.find(({ _id }) => String(_id) === id)) as [any, any],
  );
  return pairs.filter(([old, now]) => JSON.stringify(old) !== JSON.stringify(now));
}

describe('any sequence of changes by any actors', () => {
  it('gives nobody more than a rule allows, stays in its tenant, keeps an owner, and is logged once', async function () {
    this.timeout(RUNS * 60_000);
    const seen = new Set<string>();
    const property = fc.asyncProperty(fc.array(steps, { minLength: 150, maxLength: 150 }), async (sequence) => {
      const t = await openTenants();
      await t.root.deleteOne();
      await t.olga.addRole('admin', { in: t.zenith });
      const rows = (name: string) => t.connection.collection(name).find().sort({ _id: 1 }).toArray();
      const read = async () => {
        const [grants, roles, projects, teams, entries] = await Promise.all(
          ['ties_grants', 'ties_roles', 'projects', 'teams', 'ties_activity'].map(rows),
        );
        return new State(grants, roles, [...projects, ...teams], entries);
      };

      let before = await read();
      for (const step of sequence) {
        const inCharge = USERS.filter((name) =>
          [t.acme, t.zenith].some((org) => before.has(t[name]._id, 'admin', org._id)),
        );
        const user = t[at([...USERS, ...inCharge, ...inCharge], step.actor)];
        const code = await actAs(user, callOf(t, before, step)).then(
          () => undefined,
          (error) => error.code ?? error,
        );
        const [after, about] = [await read(), `${user.name}: ${JSON.stringify(step)}`];
        expect(code, about).to.be.oneOf([undefined, 'FORBIDDEN', 'LAST_HOLDER', 'INVALID_INPUT', 'IN_USE']);

        const roles = changed(before.roles, after.roles);
        // The grants of a deleted role go with it.
        const grants = changed(before.grants, after.grants).filter(([old, now]) => after.role((old ?? now).role));
        for (const [old, now] of grants)
          expect(isAllowed(before, user._id, old, now, step.kind === 'remove'), about).to.equal(true);
        for (const [old, now] of roles) {
          const { place_id: home, _id } = old ?? now;
          const added = now?.permissions.filter((each: string) => !old?.permissions.includes(each)) ?? [];
          const isHers = before
            .heldBy(user._id)
            .some(({ role, place }) => role === _id && home.equals(before.orgOf(place)));
          expect(before.has(user._id, 'admin', home), about).to.equal(true);
          for (const each of added)
            expect([before.may(user._id, each, home, Infinity), isHers], about).to.eql([true, false]);
        }

        const places = [
          ...grants.map(([old, now]) => (old ?? now).scope_id),
          ...roles.map(([old, now]) => (old ?? now).place_id),
        ];
        const entries = after.entries
          .slice(before.entries.length)
          .map(({ by, within, is_confirmed }) => [String(by.id), within.at(-1), is_confirmed]);
        expect(entries, about).to.have.deep.members(
          places.map((place) => [user.id, `Org:${before.orgOf(place)}`, true]),
        );
        if (code) expect(places, `a refused call has changed something: ${about}`).to.eql([]);

        for (const { _id } of [t.acme, t.zenith])
          expect(
            after.grants.some((grant) => grant.role === 'owner' && grant.scope_id.equals(_id) && !grant.expires_at),
            about,
          ).to.equal(true);
        const hasMoved = changed(before.places, after.places).length > 0;
        if (hasMoved || places.length > 0) {
          seen.add(step.kind);
          for (const project of [t.rocket, t.zeppelin]) {
            const may = (name: string) =>
              [project._id, after.orgOf(project._id)].some((place) => after.may(t[name]._id, 'view_issues', place));
            const viewers = await t.User.find().thatCan('view', project);
            expect(
              viewers.map(({ name }: any) => name.toLowerCase()),
              about,
            ).to.have.members(USERS.filter(may));
            expect(await t[at(USERS, step.holder)].can('view', project), about).to.equal(may(at(USERS, step.holder)));
          }
        }
        seen.add(code);
        before = after;
      }
    });
    await fc.assert(property, { seed: SEED, numRuns: RUNS, unbiased: true, endOnFailure: true });
    expect([...seen]).to.include.members([
      'give',
      'take',
      'sync',
      'create',
      'add',
      'delete',
      'remove',
      'move',
      'FORBIDDEN',
      'LAST_HOLDER',
    ]);
  });
});

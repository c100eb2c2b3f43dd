import { expect } from 'chai';
import fc from 'fast-check';
import { commandsDuring, rejectsWith } from '../support';
import { FUTURE, openWorld, PAST, times, type World } from './world';

describe('withRole and withPermission', () => {
  let w: World;
  before(async () => {
    w = await openWorld();
    await (await w.user('ada')).addRole('chief');
    await (await w.user('bob')).addRole('reader');
    await (await w.user('cy')).addPermission('edit_posts');
    await (await w.user('root')).addRole('administrator');
  });

  const names = async (query: any) => (await query.distinct('name')).sort();

  it('lists those who hold it directly, by inheritance or as administrators', async () => {
    expect(await names(w.User.find().withRole('reader'))).to.deep.equal(['ada', 'bob']);
    expect(await names(w.User.find().withPermission('edit_posts'))).to.deep.equal(['ada', 'cy', 'root']);
    expect(await names(w.User.find().withRole('editor|administrator'))).to.deep.equal(['ada', 'root']);
  });

  it('narrows further with each helper, and is not widened by other conditions', async () => {
    expect(await names(w.User.find().withRole('reader').withPermission('edit_posts'))).to.deep.equal(['ada']);
    const anyone = [{ name: 'bob' }, { name: 'cy' }];
    expect(await names(w.User.find({ $or: anyone }).withRole('reader'))).to.deep.equal(['bob']);
    expect(await names(w.User.find().withRole('reader').or(anyone).clone())).to.deep.equal(['bob']);
  });

  it('narrows writes, and refuses an upsert', async () => {
    expect((await w.User.updateMany({}, { __v: 7 }).withRole('reader')).modifiedCount).to.equal(2);
    expect((await w.User.deleteMany().withRole('unknown')).deletedCount).to.equal(0);
    await rejectsWith(w.User.updateOne({}, { name: 'new' }, { upsert: true }).withRole('unknown'), 'INVALID_INPUT');
  });

  it('throws for a question that it cannot read', () => {
    expect(() => w.User.find().withRole(undefined as any)).to.throw(/must be an id/);
    expect(() => w.User.find().withPermission('edit_posts', { in: new w.Team() })).to.throw(/unsaved Team/);
  });

  it('costs two queries beside its own', async () => {
    const sent = await commandsDuring(w.connection, () => w.User.find().withPermission('view_posts').exec());
    expect(sent.map(({ collection }) => collection)).to.deep.equal(['ties_roles', 'ties_grants', 'users']);
  });

  it('lists exactly those whose check is true, for random roles and grants', async function () {
    this.timeout(180_000);
    const { Role, User, user, team, grants } = await openWorld();
    const [users, places] = [await times(4, () => user()), [undefined, await team(), await team()]];
    // A role inherits only from those before it, so there is no cycle.
    const ROLES = ['anonymous', 'r0', 'authenticated', 'r1', 'r2', 'r3', 'administrator'];
    const PERMISSIONS = ['p0', 'p1', 'p2', 'p3', 'r0'];
    await Role.define({ r0: { permissions: PERMISSIONS } });

    const some = (ids: string[], maxLength: number) => fc.subarray(ids, { maxLength: Math.min(maxLength, ids.length) });
    const definitionAt = (index: number) =>
      fc.record(
        { permissions: some(PERMISSIONS, 1), inherits: some(ROLES.slice(0, index), 2) },
        { noNullPrototype: true },
      );
    const aDefinition = fc.record(Object.fromEntries(ROLES.map((id, index) => [id, definitionAt(index)])), {
      noNullPrototype: true,
    });
    const aPlace = fc.nat(places.length - 1);
    const aGrant = fc.record({
      holder: fc.nat(users.length - 1),
      what: fc.oneof(
        { weight: 3, arbitrary: fc.record({ role: fc.constantFrom('r0', 'r1', 'r2', 'r3', 'administrator') }) },
        { weight: 1, arbitrary: fc.record({ permission: fc.constantFrom(...PERMISSIONS) }) },
      ),
      place: aPlace,
      expiresAt: fc.constantFrom(null, null, FUTURE, PAST),
    });
    const aQuestion = fc.record({
      roles: some([...ROLES, 'unknown'], 2),
      permissions: some([...PERMISSIONS, 'unknown'], 2),
      place: aPlace,
    });
    const sizes = new Set<number>();

    const property = fc.asyncProperty(
      aDefinition,
      fc.array(aGrant, { minLength: 4, maxLength: 10 }),
      fc.array(aQuestion, { minLength: 4, maxLength: 4 }),
      async (definition, drawn, questions) => {
        await grants.deleteMany({});
        await Role.define(definition);
        // Granting again replaces the expiry, so the last grant of a kind is the one that counts.
        const made = new Map<
          string,
          { holder: number; role?: string; permission?: string; place: number; expiresAt: Date | null }
        >();
        for (const { holder, what, expiresAt, place: wanted } of drawn) {
          const place = 'role' in what && what.role === 'administrator' ? 0 : wanted;
          const options = { expiresAt, ...(place > 0 && { in: places[place] }) };
          await ('role' in what
            ? users[holder]!.addRole(what.role, options)
            : users[holder]!.addPermission(what.permission, options));
          made.set(JSON.stringify([holder, what, place]), { holder, ...what, place, expiresAt });
        }
        const ancestry = (id: string): string[] => [id, ...definition[id]!.inherits.flatMap(ancestry)];

        for (const { roles, permissions, place } of questions) {
          const expected = users.map((_, index) => {
            const held = [...made.values()].filter(
              (grant) => grant.holder === index && grant.expiresAt !== PAST && [0, place].includes(grant.place),
            );
            const reached = ['authenticated', ...held.flatMap(({ role }) => role ?? [])].flatMap(ancestry);
            const allowed = [
              ...reached.flatMap((id) => definition[id]!.permissions),
              ...held.map(({ permission }) => permission),
            ];
            return [
              roles.some((id) => id !== 'anonymous' && reached.includes(id)),
              permissions.some((id) => allowed.includes(id) || reached.includes('administrator')),
            ];
          });
          const where = { in: places[place] };
          const lists = await Promise.all([
            User.find().withRole(roles, where),
            User.find().withPermission(permissions, where),
          ]);
          const listed = users.map(({ id }) => lists.map((list) => list.some((found) => found.id === id)));
          const checked = await Promise.all(
            users.map((one) => Promise.all([one.hasRole(roles, where), one.hasPermission(permissions, where)])),
          );
          expect({ listed, checked }).to.deep.equal({ listed: expected, checked: expected });
          for (const list of lists) sizes.add(list.length);
        }
      },
    );
    await fc.assert(property, { seed: 60_221, numRuns: 40 });
    expect([...sizes]).to.have.members([0, 1, 2, 3, 4]);
  });
});

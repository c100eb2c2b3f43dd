import express from 'express';
import { Schema } from 'mongoose';
import {
  adminRouter,
  configure,
  hasPolicy,
  hasRoles,
  migrate,
  policy,
  ref,
  Role,
  rule,
  withPlugins,
} from '../../index';
import { newOwnRole } from '../../lib/roles/catalogue/own-roles';
import { grantIn } from '../drive';
import type { Lab } from '../lab';
import type { Contender } from '../measure';
import { formatCount } from '../report';
import { fill, idOf, times, USER_FIELDS, userId, userRow } from '../sample-rows';

const MEMBERS = 20;

/** One organisation with its members and a role of its own. Each other one has a role too, and one holder of it. */
async function callsAmong(lab: Lab, others: number): Promise<Record<string, Contender<number>>> {
  const connection = await lab.connect(`others_${String(others)}`);
  const view = rule.permission('view_org', { scopePath: '_id' });
  const User = connection.model('User', withPlugins(new Schema(USER_FIELDS), hasRoles));
  const Org = connection.model(
    'Org',
    withPlugins(new Schema({ name: String }), [hasPolicy, policy({ rules: { view } })]),
  );
  await migrate({ connection });
  await Role.using(connection).define({ member: { places: ['Org'], permissions: ['view_org'] } });
  await fill(connection, 'users', MEMBERS, userRow);
  const [org, users] = [await Org.create({ name: 'Ours' }), await User.find().sort('_id')];
  const support = await Role.create({ name: 'Support', in: org, permissions: ['view_org'] });
  for (const [index, user] of users.entries()) await user.addRole(index % 2 === 0 ? 'member' : support, { in: org });
  await users[0]?.addRole('administrator');

  const theirs = times(others, (index) => newOwnRole({ type: 'Org', id: idOf('e', index) }, 'Support', ['view_org']));
  await fill(connection, 'ties_roles', others, (index) => theirs[index] ?? {});
  await fill(connection, 'ties_grants', others, (index) =>
    grantIn(['User', userId(MEMBERS + index)], theirs[index]?._id ?? '', ['Org', idOf('e', index)]),
  );

  const name = `${formatCount(others)} roles of other places`;
  const page = async (url: string): Promise<Contender<number>> => {
    const app = express().use((req, res, next) => {
      [req.url, res.locals.user] = [url, ref(User, userId(0))];
      next();
    });
    const { run } = await lab.serve(name, app.use(adminRouter({ secret: 'of the benchmark', places: ['Org'] })));
    return { name, run: async () => (await run()).toString().split('<th scope="row">').length - 1 };
  };
  const holder = User.hydrate({ _id: userId(1) });
  return {
    'a check': { name, run: async () => Number(await holder.can('view', org)) },
    'withRole()': { name, run: () => User.countDocuments().withRole('member', { in: org }) },
    'withPermission()': { name, run: () => User.countDocuments().withPermission('view_org', { in: org }) },
    'thatCan()': { name, run: () => User.countDocuments().thatCan('view', org) },
    'the page of roles': await page('/roles'),
    "a place's page": await page(`/places/Org/${org.id}`),
  };
}

export async function tenants(lab: Lab): Promise<void> {
  configure({ currentUser: (req: express.Request): unknown => req.res?.locals.user });
  const [many, none] = [await callsAmong(lab, lab.settings.rows / 50), await callsAmong(lab, 0)];
  for (const [title, contender] of Object.entries(many)) {
    await lab.compare({
      title: `Other tenants: ${title}`,
      target: 1.2,
      contenders: [contender, none[title] as Contender<number>],
      isPlausible: (count) => count > 0,
    });
  }
}

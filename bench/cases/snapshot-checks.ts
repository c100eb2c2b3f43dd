import { createMongoAbility } from '@casl/ability';
import type { Lab } from '../lab';
import { idOf, openSite, type Permission, ROLES, rolesOf } from '../role-site';
import { times } from '../sample-rows';

const CHECKS = 1000;

export async function snapshotChecks(lab: Lab): Promise<void> {
  const { user, loadRules } = await openSite(lab);
  const access = await user.access();
  const ability = createMongoAbility(await loadRules());
  const { AccessControl } = await import('accesscontrol');
  const control = new AccessControl();
  for (const { _id, rules } of ROLES)
    for (const { action, subject } of rules) control.grant(_id).action(action, subject);
  const held = rolesOf(0);

  // Every other question is about a permission that the user holds.
  const [hers, others] = [true, false].map((isHeld) =>
    ROLES.filter(({ _id }) => held.includes(_id) === isHeld).flatMap(({ rules }) => rules),
  ) as [Permission[], Permission[]];
  const questions = times(CHECKS, (index) => {
    const { action, subject } = (index % 2 === 0 ? hers : others)[(index >> 1) % hers.length] as Permission;
    return { action, subject, id: idOf({ action, subject }) };
  });
  await lab.compare({
    title: 'access().hasPermission(), 1,000 checks',
    target: 1,
    contenders: [
      { name: 'mongoose-ties', run: () => questions.map(({ id }) => access.hasPermission(id)) },
      { name: 'a built CASL ability', run: () => questions.map(({ action, subject }) => ability.can(action, subject)) },
      {
        name: 'accesscontrol',
        run: () => questions.map(({ action, subject }) => control.can(held).do(action, subject).granted),
      },
    ],
    isPlausible: (answers) => answers.filter(Boolean).length === CHECKS / 2,
  });
}

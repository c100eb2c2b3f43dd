import { createMongoAbility, type MongoAbility, type RawRuleOf } from '@casl/ability';
import { accessibleBy } from '@casl/mongoose';
import { type Connection, Schema } from 'mongoose';
import { migrate, Role } from '../../index';
import { fill, grantRow, postRow, times, userId, userRow } from '../sample-rows';
import type { Lab } from '../lab';
import { plainModels, type TiedModels, tiedModels } from '../models';

const USERS = 1000;
const POSTS = 100_000;
const PAGE = 20;
const CHECKS = 1000;
const ACTIONS = ['view', 'create', 'update', 'delete'];

type Rule = RawRuleOf<MongoAbility>;

interface Permission {
  action: string;
  subject: string;
}

/** 100 roles of 20 permissions: four actions on each of five subjects. */
const ROLES = times(100, (role) => ({
  _id: `role${String(role)}`,
  rules: times(5, (index) => `thing${String(role * 5 + index)}`).flatMap((subject) =>
    ACTIONS.map((action): Permission => ({ action, subject })),
  ),
}));

const idOf = ({ action, subject }: Permission): string => `${action}_${subject}`;
const rolesOf = (user: number): string[] => times(3, (index) => `role${String((user + index * 33) % ROLES.length)}`);

interface Site {
  connection: Connection;
  Post: TiedModels['Post'];
  user: InstanceType<TiedModels['User']>;
  /** The rival's one query: the user's document lists her roles, and each role holds its rules as CASL takes them. */
  loadRules: (roles?: string[]) => Promise<Rule[]>;
}

async function openSite(lab: Lab): Promise<Site> {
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

export async function firstCheck(lab: Lab): Promise<void> {
  const { connection, user, loadRules } = await openSite(lab);
  const fields = { holder_type: String, holder_id: Schema.Types.ObjectId, role: { type: String, required: true } };
  const Grant = connection.model('Grant', new Schema(fields), 'ties_grants');
  const loadGranted = async (): Promise<string[]> =>
    (await Grant.find({ holder_type: 'User', holder_id: user._id }, { _id: 0, role: 1 }).lean()).map(
      ({ role }) => role,
    );
  await lab.compare({
    title: "A request's first permission check",
    target: 1.2,
    contenders: [
      { name: 'mongoose-ties', run: () => user.hasPermission('update_thing166') },
      {
        name: 'roles loaded, CASL built and asked',
        run: async () => createMongoAbility(await loadRules()).can('update', 'thing166'),
      },
      {
        name: 'the same, with grants loaded first',
        run: async () => createMongoAbility(await loadRules(await loadGranted())).can('update', 'thing166'),
      },
    ],
    isPlausible: (allowed) => allowed,
  });
}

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

export async function accessible(lab: Lab): Promise<void> {
  const { connection, Post, user, loadRules } = await openSite(lab);
  const plain = plainModels(await lab.connect());
  await fill(connection, 'posts', POSTS, (post) => postRow(post, post % USERS));
  await Post.collection.createIndex({ author_id: 1, _id: -1 });
  const byCasl = async (): Promise<unknown[]> => {
    const own = { action: 'update', subject: 'Post', conditions: { author_id: user._id } };
    const ability = createMongoAbility([...(await loadRules()), own]);
    return plain.Post.find(accessibleBy(ability, 'update').ofType('Post')).sort({ _id: -1 }).limit(PAGE).lean();
  };
  await lab.compare<unknown[]>({
    title: 'The first page of accessibleBy()',
    target: 1.2,
    contenders: [
      {
        name: 'mongoose-ties',
        run: () => Post.find().accessibleBy(user, 'update').sort({ _id: -1 }).limit(PAGE).lean(),
      },
      { name: 'roles loaded, @casl/mongoose', run: byCasl },
    ],
    isPlausible: (posts) => posts.length === PAGE,
  });
}

// Random users, teams, folders and documents, with their ties and policies. A subject goes by a name such as 'Team 2'.
import fc from 'fast-check';
import { leavesOf, oneIn, oneOf, policies, type Policy } from './trees';

const named = (type: string, count: number) => Array.from({ length: count }, (_, at) => `${type} ${at + 1}`);

export const USERS = named('User', 3);
export const TEAMS = named('Team', 3);
export const RECORDS = { Folder: named('Folder', 4), Doc: named('Doc', 4) };
export const TYPES = ['Folder', 'Doc'] as const;

const HOLDERS = [...USERS, ...TEAMS];
export const ALL_RECORDS = [...RECORDS.Folder, ...RECORDS.Doc];

/** Records may lie in this folder, but it is not stored. */
const GONE = 'Folder 9';

export const typeOf = (name: string): string => name.split(' ')[0]!;
export const numberOf = (name: string): number => Number(name.split(' ')[1]);

export const PERMISSIONS = ['read', 'write'];
export const ROLES: Record<string, { permissions?: string[]; inherits?: string[]; membership?: boolean }> = {
  member: { membership: true },
  lead: { inherits: ['member'] },
  reader: { permissions: ['read'] },
  writer: { permissions: ['write'], inherits: ['reader'] },
};

/** One of the values, or now and then none. */
const optional = <Value>(...values: Value[]) => oneOf<(Value | undefined)[]>(undefined, ...values, ...values);
const nullable = <Value>(...values: Value[]) =>
  oneOf<(Value | null | undefined)[]>(undefined, null, ...values, ...values, ...values);
const optionalList = (values: string[]) =>
  fc.option(fc.shuffledSubarray(values, { maxLength: 3 }), { nil: undefined, freq: 5 });

const clients = nullable('a', 'A', 'b', '');

/** What each path of a folder or a document may hold. */
export const VALUES = {
  author_id: nullable(...USERS),
  editors: optionalList(USERS),
  'comments.by': fc.shuffledSubarray(USERS, { minLength: 2 }),
  team_id: nullable(...TEAMS),
  parent: nullable(...RECORDS.Folder, GONE),
  also: optionalList([...RECORDS.Folder, GONE]),
  about: optional(...ALL_RECORDS, GONE),
  client_id: clients,
  draft: nullable(true, false),
  level: nullable(0, 1, 2),
  tags: fc.shuffledSubarray(['old', 'new', 'open']),
  status: optional('open', 'Open', 'shut'),
  archived: oneIn(4),
  salary: optional(1, 2),
  'address.city': optional('Bern', 'Oslo'),
  'address.zip': optional(1, 2),
};

export type Drawn<Arbitrary> = Arbitrary extends fc.Arbitrary<infer Value> ? Value : never;

export type Values = { [Path in keyof typeof VALUES]: Drawn<(typeof VALUES)[Path]> };

export const PATHS = Object.keys(VALUES) as (keyof Values)[];

export interface Grant {
  holder: string;
  id: string;
  place: string | undefined;
  ends: 'never' | 'later' | 'already';
}

export interface World {
  /** All models have the same ids, so that a rule which ignores a type is caught. */
  ids: 'Number' | 'String' | 'ObjectId';
  /** Whether the client, the status and some references have the setter `lowercase`. */
  setters: boolean;
  mirror: boolean;
  /** Whether users and records are passed as `ref()`, and not as documents. */
  byRef: boolean;
  policies: Record<string, Policy>;
  users: Record<string, { client_id?: string | null; level?: number | null; team?: string }>;
  /** The values as they were given, before any setter. */
  records: Record<string, Values>;
  owners: Record<string, string | undefined>;
  grants: Grant[];
  flags: { flagger: string; target: string }[];
  /** Holders who get so many further grants, in places that no record names, that theirs are not loaded at once. */
  crowded: string[];
}

const forEach = <Value>(names: readonly string[], valueFor: (name: string) => fc.Arbitrary<Value>) =>
  fc.record(Object.fromEntries(names.map((name) => [name, valueFor(name)])));

const grantsOf = (ids: string[], places: (string | undefined)[], minLength: number, maxLength: number) =>
  fc.uniqueArray<Grant, string>(
    fc.record({
      holder: oneOf(...USERS, ...HOLDERS),
      id: oneOf(...ids),
      place: oneOf(...places),
      ends: oneOf('never', 'never', 'never', 'later', 'already'),
    }),
    { minLength, maxLength, selector: ({ holder, id, place }) => `${holder} ${id} ${place}` },
  );

const grants = fc
  .tuple(
    grantsOf(['member', 'lead'], [...TEAMS, ...TEAMS, 'Folder 1', undefined], 3, 7),
    grantsOf(['reader', 'writer', ...PERMISSIONS], [...TEAMS, ...ALL_RECORDS, undefined, undefined], 6, 12),
    fc.oneof(fc.constant([]), grantsOf(['administrator'], [undefined], 0, 1)),
  )
  .map((sorts) => sorts.flat());

const flags = fc.array(
  fc
    .tuple(oneOf(...USERS), oneOf(...HOLDERS, ...ALL_RECORDS), fc.boolean())
    .map(([user, other, isHers]) => (isHers ? { flagger: user, target: other } : { flagger: other, target: user })),
  { minLength: 15, maxLength: 25 },
);

/** Only a model with the mirror has the path `owner`. */
function needsMirror({ rules, fields }: Policy): boolean {
  const trees = [rules, ...Object.values(fields)].flatMap((byAction) => Object.values(byAction));
  return trees.flatMap((tree) => leavesOf(tree!)).some((leaf) => 'at' in leaf && leaf.at === 'owner');
}

export const hasMirror = (world: World, type: string): boolean => world.mirror || needsMirror(world.policies[type]!);

export const worlds: fc.Arbitrary<World> = fc.record({
  ids: oneOf('Number', 'String', 'ObjectId'),
  setters: fc.boolean(),
  mirror: oneIn(3),
  byRef: oneIn(4),
  policies: forEach(TYPES, () => policies),
  users: forEach(USERS, () => fc.record({ client_id: clients, level: nullable(0, 1), team: optional(...TEAMS) })),
  records: forEach(ALL_RECORDS, () => fc.record(VALUES)),
  owners: forEach([...TEAMS, ...ALL_RECORDS], (name) =>
    optional(...[...HOLDERS, 'Folder 1'].filter((owner) => owner !== name)),
  ),
  grants,
  flags,
  crowded: fc.subarray(HOLDERS, { maxLength: 2 }),
});

/** Who asks. `null` is a guest. */
export type Asker = string | null;

export const ASKERS: Asker[] = [...USERS, null];

export const askers = oneOf<Asker[]>(...USERS, ...ASKERS);

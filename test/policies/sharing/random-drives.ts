// Random drives with groups, folders and flags, and an evaluation of their policies that shares no code with the
// library.
import fc from 'fast-check';

// Every model has small numbers for ids, so that a rule which ignores a type is caught.
export const USERS = [1, 2, 3];
export const TEAMS = [1, 2, 3];
export const FOLDERS = [1, 2, 3, 4];
export const DOCS = [1, 2, 3];

/** No folder has this id. */
const GONE = 9;

export const ROLES: Record<string, { permissions?: string[]; inherits?: string[]; membership?: boolean }> = {
  member: { membership: true },
  lead: { inherits: ['member'] },
  viewer: { permissions: ['read'] },
};

export type Tree =
  | { kind: 'read' | 'viewer' | 'member'; at?: '_id' | 'parent' | 'also' }
  | { kind: 'owner'; chain: boolean; groups: boolean }
  | { kind: 'flagged' | 'flaggedBy'; at?: 'author' | 'owner' | 'also' }
  | { kind: 'via'; at: 'parent' | 'also'; action: 'base' | 'view' }
  | { kind: 'author' | 'sameClient' | 'open' | 'when' }
  | { kind: 'anyOf' | 'allOf'; parts: Tree[] }
  | { kind: 'not'; part: Tree };

const maybe = <Value>(...values: Value[]) => fc.constantFrom<Value | undefined>(...values, ...values, undefined);
const named = (type: string, ids: number[]) => ids.map((id) => `${type} ${id}`);
const HOLDERS = [...named('User', USERS), ...named('Team', TEAMS)];
const RECORDS = [...named('Folder', FOLDERS), ...named('Doc', DOCS)];

const ownLeaves: fc.Arbitrary<Tree> = fc.oneof(
  {
    weight: 3,
    arbitrary: fc.record({
      kind: fc.constantFrom('read', 'viewer', 'member'),
      at: maybe('_id', '_id', 'parent', 'also'),
    }),
  },
  { weight: 2, arbitrary: fc.record({ kind: fc.constant('owner'), chain: fc.boolean(), groups: fc.boolean() }) },
  {
    weight: 2,
    arbitrary: fc.record({ kind: fc.constantFrom('flagged', 'flaggedBy'), at: maybe('author', 'owner', 'also') }),
  },
  { weight: 2, arbitrary: fc.record({ kind: fc.constantFrom('author', 'sameClient', 'open', 'when') }) },
);

const via = (action: 'base' | 'view'): fc.Arbitrary<Tree> =>
  fc.record({ kind: fc.constant('via'), at: fc.constantFrom('parent', 'parent', 'also'), action: fc.constant(action) });
const not = (part: fc.Arbitrary<Tree>): fc.Arbitrary<Tree> => fc.record({ kind: fc.constant('not'), part });
const joined = (...parts: fc.Arbitrary<Tree>[]): fc.Arbitrary<Tree> =>
  fc.record({ kind: fc.constantFrom('anyOf', 'anyOf', 'allOf'), parts: fc.tuple(...parts) });
const sometimesNot = (tree: fc.Arbitrary<Tree>) => fc.oneof(tree, tree, not(tree));

const own = sometimesNot(fc.oneof(ownLeaves, joined(sometimesNot(ownLeaves), ownLeaves)));

/** `not` is only over an action that does not lead back, as the library demands. */
const policies = fc.record({
  base: fc.oneof(own, joined(own, via('base'))),
  view: joined(own, fc.oneof(via('view'), joined(via('view'), sometimesNot(via('base'))))),
  other: sometimesNot(fc.oneof(via('view'), via('base'), joined(own, via('view')))),
});

const records = fc.record({
  parent: maybe(...FOLDERS, GONE),
  also: fc.option(fc.shuffledSubarray([...FOLDERS, GONE], { maxLength: 2 }), { nil: undefined }),
  author: maybe(...USERS),
  client: maybe('a', 'b', ''),
  open: fc.boolean(),
  owner: maybe(...HOLDERS),
});

const grantOf = (ids: string[], places: (string | undefined)[]) =>
  fc.record({
    holder: fc.constantFrom(...HOLDERS),
    id: fc.constantFrom(...ids),
    place: fc.constantFrom(...places),
    isExpired: fc.constantFrom(false, false, false, false, true),
  });

export const drives = fc.record({
  policies: fc.record({ Folder: policies, Doc: policies }),
  clients: fc.tuple(...USERS.map(() => maybe('a', 'b', 'c'))),
  records: fc.record(Object.fromEntries(RECORDS.map((name) => [name, records]))),
  teamOwners: fc.tuple(...TEAMS.map(() => maybe(...named('User', USERS)))),
  memberships: fc.array(grantOf(['member', 'lead'], [...named('Team', TEAMS), 'Folder 1', undefined]), {
    minLength: 3,
    maxLength: 7,
  }),
  shares: fc.array(
    grantOf(['viewer', 'viewer', 'viewer', 'read', 'read', 'administrator'], [...RECORDS, ...RECORDS, undefined]),
    { minLength: 4, maxLength: 8 },
  ),
  flags: fc.array(
    fc.tuple(fc.constantFrom(...named('User', USERS)), fc.constantFrom(...HOLDERS, ...RECORDS), fc.boolean()),
    { minLength: 6, maxLength: 14 },
  ),
  /** Holders who get so many further grants that theirs are no longer loaded at once. */
  crowded: fc.subarray(HOLDERS, { maxLength: 2 }),
  fact: fc.constantFrom<unknown>(true, false, 'yes'),
});

export type Drive = typeof drives extends fc.Arbitrary<infer Value> ? Value : never;

/** Each grant once, and `administrator` only everywhere. */
export function grantsIn({ memberships, shares }: Drive): Drive['shares'] {
  const valid = [...memberships, ...shares].filter(({ id, place }) => id !== 'administrator' || !place);
  return [...new Map(valid.map((grant) => [`${grant.holder} ${grant.id} ${grant.place}`, grant])).values()];
}

/** Each flag as its flagger and its target. */
export function flagsIn({ flags }: Drive): [string, string][] {
  return flags.map(([user, other, isHers]) => (isHers ? [user, other] : [other, user]));
}

/** `undefined` stands for a missing value. */
type Answer = boolean | undefined;

const any = (answers: Answer[]): Answer => answers.includes(true) || (answers.includes(undefined) ? undefined : false);
const negate = (answer: Answer): Answer => (answer === undefined ? undefined : !answer);
const expand = (id: string): string[] => [
  id,
  ...(ROLES[id]?.permissions ?? []),
  ...(ROLES[id]?.inherits ?? []).flatMap(expand),
];

/** Whether a user, or a guest, may do an action on a record. */
export function allows(drive: Drive, user: string | undefined, action: string, name: string): boolean {
  const live = grantsIn(drive).filter(({ isExpired }) => !isExpired);
  if (live.some(({ holder, id }) => holder === user && id === 'administrator')) return true;
  const holders = new Set(user ? [user] : []);
  for (const member of holders) {
    for (const { holder, id, place } of live)
      if (holder === member && place && expand(id).includes('member')) holders.add(place);
  }
  const holds = (wanted: string, at?: string) =>
    live.some(({ holder, id, place }) => holders.has(holder) && place === at && expand(id).includes(wanted));
  const isFlagged = (flagger?: string, target?: string) =>
    flagsIn(drive).some(([from, to]) => from === flagger && to === target);

  function linked(name: string, at = '_id'): string[] | undefined {
    const { parent, also, author, owner } = drive.records[name]!;
    if (at === 'also') return also && named('Folder', also);
    const one = { _id: name, owner, parent: parent && `Folder ${parent}`, author: author && `User ${author}` }[at];
    return one ? [one] : undefined;
  }

  /** A record that is reached again on the way up adds nothing. */
  function judge(action: string, name: string, below: string[]): Answer {
    const record = drive.records[name];
    if (!record || below.includes(`${action} ${name}`)) return undefined;
    const evaluate = (tree: Tree): Answer => {
      switch (tree.kind) {
        case 'read':
        case 'viewer':
        case 'member':
          return (
            holds(tree.kind) || (tree.at ? linked(name, tree.at)?.some((place) => holds(tree.kind, place)) : false)
          );
        case 'owner': {
          const above =
            tree.chain && record.owner?.startsWith('Team')
              ? drive.teamOwners[Number(record.owner.at(-1)) - 1]
              : undefined;
          return user
            ? [record.owner, above].some((owner) => owner === user || (tree.groups && holders.has(owner!)))
            : undefined;
        }
        case 'flagged':
          return user ? linked(name, tree.at)?.some((other) => isFlagged(user, other)) : undefined;
        case 'flaggedBy':
          return user ? linked(name, tree.at)?.some((other) => isFlagged(other, user)) : undefined;
        case 'via': {
          const parents = linked(name, tree.at);
          return parents?.length
            ? any(parents.map((parent) => judge(tree.action, parent, [...below, `${action} ${name}`])))
            : undefined;
        }
        case 'author':
          return user ? linked(name, 'author')?.includes(user) : undefined;
        case 'sameClient': {
          const hers = drive.clients[Number(user?.at(-1)) - 1];
          return hers && record.client ? hers === record.client : undefined;
        }
        case 'open':
          return record.open;
        case 'when':
          return typeof drive.fact === 'boolean' ? drive.fact : undefined;
        case 'not':
          return negate(evaluate(tree.part));
        case 'anyOf':
          return any(tree.parts.map(evaluate));
        case 'allOf':
          return negate(any(tree.parts.map((part) => negate(evaluate(part)))));
      }
    };
    return evaluate((drive.policies as any)[name.split(' ')[0]!][action]);
  }
  return judge(action, name, []) === true;
}

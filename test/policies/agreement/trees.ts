// Random policies. A rule is a tree of plain data here, which `store.ts` builds and `oracle.ts` evaluates.
import fc from 'fast-check';

/** A path that refers to other subjects. `also` and `editors` are lists, and `about` has a `refPath`. */
export type Link = '_id' | 'author_id' | 'editors' | 'comments.by' | 'owner' | 'team_id' | 'parent' | 'also' | 'about';

/** The option `context` of every call. */
export const FACTS = { yes: true, no: false, vague: 'yes' };

export type Leaf =
  | { kind: 'permission' | 'role'; id: string; at?: Link }
  | { kind: 'author'; at: Link }
  | { kind: 'owner'; chain: boolean; groups: boolean; asTeam: boolean }
  | { kind: 'flagged' | 'flaggedBy'; at?: Link }
  | { kind: 'via'; at: Link; action: 'base' | 'view' }
  | { kind: 'where'; filter: 'draft' | 'popular' | 'tagged' | 'open' | 'herLevel' }
  | { kind: 'when'; fact: keyof typeof FACTS }
  | { kind: 'sameClient' };

export type Tree = Leaf | { kind: 'anyOf' | 'allOf'; parts: Tree[] } | { kind: 'not'; part: Tree };

export function leavesOf(tree: Tree): Leaf[] {
  if (tree.kind === 'not') return leavesOf(tree.part);
  return 'parts' in tree ? tree.parts.flatMap(leavesOf) : [tree];
}

export const oneOf = fc.constantFrom;

/** True once in so many times. */
export const oneIn = (times: number) => fc.nat(times - 1).map((drawn) => drawn === times - 1);

const weighted = (...choices: [number, fc.Arbitrary<Tree>][]) =>
  fc.oneof(...choices.map(([weight, arbitrary]) => ({ weight, arbitrary })));

const scopes = oneOf(undefined, undefined, '_id', '_id', 'team_id', 'parent', 'also', 'about');
const flagPaths = oneOf(undefined, undefined, 'author_id', 'owner', 'also', 'about');

/** Every leaf but `via`. */
const ownLeaves = weighted(
  [3, fc.record({ kind: oneOf('permission'), id: oneOf('read', 'read', 'write'), at: scopes })],
  [3, fc.record({ kind: oneOf('role'), id: oneOf('reader', 'reader', 'writer', 'member'), at: scopes })],
  [1, fc.record({ kind: oneOf('role'), id: oneOf('authenticated', 'anonymous') })],
  [3, fc.record({ kind: oneOf('author'), at: oneOf('author_id', 'editors', 'comments.by') })],
  [3, fc.record({ kind: oneOf('owner'), chain: fc.boolean(), groups: fc.boolean(), asTeam: oneOf(false) })],
  [1, fc.record({ kind: oneOf('owner'), chain: fc.boolean(), groups: fc.boolean(), asTeam: oneOf(true) })],
  [4, fc.record({ kind: oneOf('flagged', 'flaggedBy'), at: flagPaths })],
  [4, fc.record({ kind: oneOf('where'), filter: oneOf('draft', 'popular', 'tagged', 'open', 'herLevel') })],
  [2, fc.record({ kind: oneOf('sameClient') })],
  [2, fc.record({ kind: oneOf('when'), fact: oneOf('yes', 'no', 'vague') })],
);

const via = (...actions: ('base' | 'view')[]): fc.Arbitrary<Tree> =>
  fc.record({ kind: oneOf('via'), at: oneOf('parent', 'parent', 'also', 'about'), action: oneOf(...actions) });
const not = (part: fc.Arbitrary<Tree>): fc.Arbitrary<Tree> => fc.record({ kind: oneOf('not'), part });
const sometimesNot = (tree: fc.Arbitrary<Tree>) => weighted([2, tree], [1, not(tree)]);
const joined = (...parts: fc.Arbitrary<Tree>[]): fc.Arbitrary<Tree> =>
  fc.record({ kind: oneOf('anyOf', 'anyOf', 'anyOf', 'allOf'), parts: fc.tuple(...parts) });

/** Trees of any shape, down to an `anyOf` with no parts. */
function treesOf(leaves: fc.Arbitrary<Tree>, depth: number): fc.Arbitrary<Tree> {
  if (depth === 0) return leaves;
  const part = treesOf(leaves, depth - 1);
  return weighted(
    [2, leaves],
    [2, not(part)],
    [3, fc.record({ kind: oneOf('anyOf'), parts: fc.array(part, { maxLength: 3 }) })],
    [1, fc.record({ kind: oneOf('allOf'), parts: fc.array(part, { minLength: 1, maxLength: 3 }) })],
  );
}

const own = sometimesNot(fc.oneof(ownLeaves, joined(sometimesNot(ownLeaves), ownLeaves)));
/** Every parent has to be known to refuse, which few rules would ask by chance. */
const noneInList = not(fc.constant({ kind: 'via', at: 'also', action: 'base' }));
const anyVia = via('base', 'view');
const anyLeaves = weighted([3, ownLeaves], [1, anyVia]);
const anyTrees = weighted([2, treesOf(anyLeaves, 3)], [1, sometimesNot(fc.oneof(anyVia, joined(own, anyVia)))]);
const fieldRules = (...actions: string[]) =>
  fc
    .record(Object.fromEntries(actions.map((action) => [action, treesOf(anyLeaves, 1)])), { requiredKeys: [] })
    .filter((rules) => Object.keys(rules).length > 0);

export const ACTIONS = ['base', 'view', 'create', 'update', 'delete'] as const;

export type Action = (typeof ACTIONS)[number];

export interface Policy {
  rules: Record<Action, Tree>;
  fields: Record<string, Partial<Record<string, Tree>>>;
}

export const policies: fc.Arbitrary<Policy> = fc.record({
  rules: fc.record({
    // These two lead back to themselves, but never through a `not`, which the library refuses.
    base: fc.oneof(own, joined(own, via('base'))),
    view: joined(own, fc.oneof(via('view'), joined(via('view'), fc.oneof(sometimesNot(via('base')), noneInList)))),
    create: anyTrees,
    update: anyTrees,
    delete: anyTrees,
  }),
  fields: fc.record(
    {
      salary: fieldRules('view', 'update', 'create'),
      address: fieldRules('view', 'update'),
      'address.zip': fieldRules('view', 'update'),
      client_id: fieldRules('update'),
    },
    { requiredKeys: [] },
  ),
});

/** Whether a leaf calls a function with one user at a time, which `thatCan` cannot do. */
export const callsFunction = (leaf: Leaf): boolean =>
  (leaf.kind === 'where' && leaf.filter === 'herLevel') || (leaf.kind === 'owner' && leaf.asTeam);

import { inspect } from 'node:util';
import { asDecider } from '../../core/actor';
import { discriminatorKeyOf } from '../../core/mongoose/models';
import { containsKey, copyFilter, pathsInFilter } from '../../core/narrowing/filters';
import { withoutPositions } from '../../core/narrowing/written-paths';
import { checkArgument } from '../../core/validation/check-options';
import { aFunction, anObject, eitherOf } from '../../core/validation/expectations';
import { type Filter, isList, isPlainObject } from '../../core/values';
import { appUser, detailsOf, readReturnedFilter } from '../callbacks';
import type { Question } from '../question';
import type { Rule, UserFunction } from '../rules';
import { keysMatching } from '../stored-records';
import { type Truth, truthFrom, UNKNOWN } from '../truth';
import { hasEmptyUserValue, truthOfFilter } from '../where-filters';
import type { RuleKind, Subdocument } from './kind';

export interface WhereLeaf {
  kind: 'where';
  filter: Filter | UserFunction<Filter>;
}

/** A filter that counts as a missing value. */
const UNTESTABLE = { $and: [] };

const builder = {
  /** The stored record matches a filter, or the filter that a function makes for the user. */
  where(filter: Filter | UserFunction<Filter>): Rule {
    checkArgument('rule.where()', 'the filter', filter, eitherOf(anObject, aFunction));
    return { kind: 'where', filter: typeof filter === 'function' ? filter : copyFilter(filter) };
  },
};

function matchesEverything({ filter }: WhereLeaf): boolean {
  return typeof filter !== 'function' && Object.keys(filter).length === 0;
}

async function truthOf({ filter }: WhereLeaf, { context, model, user, request }: Question): Promise<Truth> {
  if (typeof filter !== 'function') return truthOfFilter(model, filter);
  let made: unknown;
  try {
    made = await asDecider(() => filter(appUser(user), detailsOf(context, request.facts)));
  } catch (error) {
    // Reading a field of a guest is a missing value like any other.
    if (!user && error instanceof TypeError) return UNKNOWN;
    throw error;
  }
  const theirs = readReturnedFilter('The function of rule.where()', made);
  return hasEmptyUserValue(model, theirs) ? UNKNOWN : truthOfFilter(model, theirs);
}

/** `{ isOpen: true }` on a subdocument becomes `{ 'card.isOpen': true }`. `undefined` if a part cannot be moved. */
function filterInRecord(filter: Filter, subdocument: Subdocument): Filter | undefined {
  const entries = Object.entries(filter).map(([key, condition]): [string | undefined, unknown] => {
    if (!key.startsWith('$')) return [subdocument.pathInRecord(key), condition];
    const parts = isList(condition)
      ? condition.map((part) => isPlainObject(part) && filterInRecord(part, subdocument))
      : [];
    return [parts.length > 0 && parts.every(Boolean) ? key : undefined, parts];
  });
  return entries.every(([key]) => key !== undefined) ? (Object.fromEntries(entries) as Filter) : undefined;
}

function inRecord({ kind, filter: given }: WhereLeaf, subdocument: Subdocument): WhereLeaf | undefined {
  if (typeof given !== 'function') {
    const filter = filterInRecord(given, subdocument);
    return filter && { kind, filter };
  }
  const filter: UserFunction<Filter> = async (user, details) => {
    const made = await given(user, details);
    return isPlainObject(made) ? (filterInRecord(made, subdocument) ?? UNTESTABLE) : made;
  };
  return { kind, filter };
}

function describeArguments({ filter }: WhereLeaf): string {
  return inspect(filter, { depth: null, breakLength: Infinity });
}

export const whereKind: RuleKind<WhereLeaf> & { builder: typeof builder } = {
  builder,
  argumentCount: 1,

  validate({ filter }, model) {
    // A discriminator's key and paths are added after its base is compiled, so such a filter is checked when it is
    // used.
    if (typeof filter === 'function' || containsKey(filter, (key) => key === discriminatorKeyOf(model))) return;
    truthOfFilter(model, filter);
  },
  link: () => undefined,
  // Its paths are the record's state, such as a status, which an update is expected to change.
  tyingPaths: () => [],
  isPlace: false,
  inRecord,
  needsOwnTies: () => false,

  withoutQuery: (leaf) => (matchesEverything(leaf) ? truthFrom(true) : UNKNOWN),
  records: async (leaf, question, side) => (await truthOf(leaf, question))[side],

  async users(leaf, asked, search) {
    const { model, side, records } = asked;
    if (typeof leaf.filter === 'function') return search.cannotTest('rule.where(user => …)', asked);
    if (matchesEverything(leaf)) return () => side === 'holds';
    const matching = await keysMatching(search.context, model, records, truthOfFilter(model, leaf.filter)[side]);
    return (_, record) => matching.has(record);
  },

  async pathsInTheWay(leaf, question, side) {
    const paths = pathsInFilter((await truthOf(leaf, question))[side]);
    return paths.filter(Boolean).map(withoutPositions);
  },

  describeArguments,
  describe(leaf, { record, mayView }) {
    const isShown = typeof leaf.filter !== 'function' && mayView(pathsInFilter(leaf.filter).map(withoutPositions));
    const what = isShown ? `the condition ${describeArguments(leaf)}` : 'a condition on its fields';
    return { who: record, yes: 'meets', no: 'does not meet', what };
  },
};

// A document lies in a folder, which lies in another. To read those in turn takes a round trip for each. But the
// document in hand names its folder, and hints name the folders above that, so one query for each model reads them all.

import { runEach } from '../../core/db/steps';
import { isDocument } from '../../core/mongoose/any-types';
import { contentOf } from '../../core/mongoose/internals/documents';
import { storedTypeOf } from '../../core/mongoose/models';
import { isInsideList, isListPath, pathsToRead, referredIn } from '../../core/narrowing/references';
import { Trail } from '../../core/reading-ahead/hints';
import { type ContextWithAhead, listOfRecords } from '../../core/reading-ahead/read-ahead';
import { sizes } from '../../core/sizes';
import { type Identity, Ref, subjectKey } from '../../core/subjects/refs';
import { type Dictionary, groupBy, isWithin, unique } from '../../core/values';
import { kindOf } from '../kinds/table';
import { leavesOf } from '../tree';
import { type Goal, viasOf, withGoalsAbove } from './goals';

const PARENTS = new Trail('parents');

/**
 * The paths that lead to a record's parents, and those that its other leaves compare with ids, such as `author_id`.
 * A list of ids may be long, so it is read only if it names parents.
 */
function pathsWorthReading(goals: readonly Goal[]): string[] {
  const paths = goals.flatMap(({ model, rule }) =>
    leavesOf(rule).flatMap((leaf) => {
      if (leaf.kind === 'via') return pathsToRead(model, leaf.path);
      const linked = kindOf(leaf).link(leaf, model)?.writablePaths ?? [];
      return linked.filter((path) => !isListPath(model, path) && !isInsideList(model, path));
    }),
  );
  // A projection cannot have both a path and one inside it.
  return unique(paths).filter((path) => !paths.some((other) => other !== path && isWithin(path, other)));
}

/** The parents that a row names, at any `via` of some goals. */
function parentsIn(row: Dictionary, goals: readonly Goal[]): Identity[] {
  const parents: Identity[] = [];
  for (const goal of goals) {
    for (const { leaf } of viasOf(goal))
      for (const parent of referredIn(goal.model, leaf.path, row)) if (parent) parents.push(parent);
  }
  return parents;
}

/** The application's copy of a record. It may be stale or edited, so what it names is a hint like any other. */
function copyInHand(record: Identity): Dictionary {
  const source = record instanceof Ref ? record.source : undefined;
  return isDocument(source) ? contentOf(source) : ((source ?? {}) as Dictionary);
}

/**
 * Reads those of some records that are not in `context.ahead` yet, and with them all that probably lies above them.
 * @param goals What is asked of the records.
 */
export async function readWithAncestors(
  context: ContextWithAhead,
  records: readonly Identity[],
  goals: readonly Goal[],
): Promise<void> {
  const { ahead, connection, unsaved } = context;
  const isMissing = (record: Identity): boolean => !ahead.has(record) && !unsaved?.byKey.has(subjectKey(record));
  const missing = records.length > sizes.mostAhead ? [] : records.filter(isMissing);
  if (missing.length === 0) return;

  const goalsByType = groupBy(withGoalsAbove(goals), ({ model }) => storedTypeOf(model));
  const wanted = new Map(missing.map((record) => [subjectKey(record), record]));
  // These need no hint, and theirs would crowd out those of the folders.
  const namingParents = new Set<string>();
  for (const record of missing) {
    const parents = parentsIn(copyInHand(record), goalsByType.get(record.type) ?? []);
    if (parents.length > 0) namingParents.add(subjectKey(record));
    for (const parent of parents) if (wanted.size < sizes.mostAhead) wanted.set(subjectKey(parent), parent);
  }
  PARENTS.follow(connection, wanted);

  const likely = groupBy([...wanted.values()].filter(isMissing), ({ type }) => type);
  await runEach(context, likely, async ([type, alike]) => {
    const own = goalsByType.get(type);
    if (!own) return;
    for (const { record, row } of await ahead.read(own[0].model, [listOfRecords(alike)], pathsWorthReading(own))) {
      if (!namingParents.has(record.key)) PARENTS.note(connection, record.key, parentsIn(row, own));
    }
  });
}

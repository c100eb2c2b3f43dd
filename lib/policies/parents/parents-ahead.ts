// A document lies in a folder, which lies in another. To read those in turn takes a round trip for each. But the
// document in hand names its folder, and hints name the folders above that, so one query for each model reads them all.

import type { Context } from '../../core/db/context';
import { runEach } from '../../core/db/steps';
import { type AnyModel, isDocument } from '../../core/mongoose/any-types';
import { contentOf } from '../../core/mongoose/internals/documents';
import { storedTypeOf } from '../../core/mongoose/models';
import { isInsideList, isListPath, pathsToRead, referredIn } from '../../core/narrowing/references';
import { Trail } from '../../core/reading-ahead/hints';
import { listOfRecords, type ReadAhead } from '../../core/reading-ahead/read-ahead';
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

/** Serves one walk upwards from some records. */
export class ParentsAhead {
  readonly #context: Context & { ahead: ReadAhead };
  readonly #firstGoals: readonly Goal[];
  #goalsByType: Map<string, [Goal, ...Goal[]]> | undefined;
  /** The records whose documents have named their parents. They need no hint, and would crowd out those that do. */
  readonly #inHand = new Set<string>();
  #hasRead = false;

  constructor(context: Context & { ahead: ReadAhead }, firstGoals: readonly Goal[]) {
    [this.#context, this.#firstGoals] = [context, firstGoals];
  }

  #goalsOf(type: string): [Goal, ...Goal[]] | undefined {
    this.#goalsByType ??= groupBy(withGoalsAbove(this.#firstGoals), ({ model }) => storedTypeOf(model));
    return this.#goalsByType.get(type);
  }

  /** What the application's copy of a record says. It may be stale or edited, so it is a hint like any other. */
  #parentsInHand(record: Identity): Identity[] {
    const source = record instanceof Ref ? record.source : undefined;
    if (!source) return [];
    const row = isDocument(source) ? contentOf(source) : (source as Dictionary);
    const parentsAt = (model: AnyModel, path: string): Identity[] =>
      referredIn(model, path, row).filter((parent) => parent !== undefined);
    const parents = (this.#goalsOf(record.type) ?? []).flatMap((goal) =>
      viasOf(goal).flatMap(({ leaf }) => parentsAt(goal.model, leaf.path)),
    );
    if (parents.length > 0) this.#inHand.add(subjectKey(record));
    return parents;
  }

  /** Reads those of one level's records that are not here yet, and with them all that probably lies above. */
  async read(level: readonly Identity[]): Promise<void> {
    const { ahead, connection, unsaved } = this.#context;
    const isMissing = (record: Identity): boolean => !ahead.has(record) && !unsaved?.byKey.has(subjectKey(record));
    const missing = level.length > sizes.mostAhead ? [] : level.filter(isMissing);
    if (missing.length === 0) return;
    this.#hasRead = true;
    const start = [...missing, ...missing.flatMap((record) => this.#parentsInHand(record))];
    const likely = PARENTS.follow(connection, start.slice(0, sizes.mostAhead)).filter(isMissing);
    await runEach(
      this.#context,
      groupBy(likely, ({ type }) => type),
      async ([type, records]) => {
        const goals = this.#goalsOf(type);
        if (goals) await ahead.read(goals[0].model, [listOfRecords(records)], pathsWorthReading(goals));
      },
    );
  }

  /** @param parentsOf By subject key. */
  remember(parentsOf: ReadonlyMap<string, readonly Identity[]>): void {
    if (!this.#hasRead || parentsOf.size > sizes.mostAhead) return;
    for (const [key, parents] of parentsOf) {
      if (!this.#inHand.has(key)) PARENTS.note(this.#context.connection, key, parents);
    }
  }
}

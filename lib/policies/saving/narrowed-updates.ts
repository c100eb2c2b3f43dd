// Field rules for an update that is narrowed by `accessibleBy`, or made by an actor. They are applied where the query
// hands over its command, since only there is the update final: cast, and changed by every hook and setter.

import { keptPathsOf } from '../../core/kept-paths/kept-paths';
import { type AnyModel, isDocument } from '../../core/mongoose/any-types';
import { plainContentOf, plainCopyOf } from '../../core/mongoose/contents';
import { ANY_KEY, isTimestamp } from '../../core/mongoose/schema-positions';
import type { Command } from '../../core/narrowing/commands';
import { firstMatch, writesOutside } from '../../core/narrowing/matches';
import { fittedTo } from '../../core/narrowing/fitting';
import { matchAny } from '../../core/narrowing/verdicts';
import {
  EVERYTHING,
  isReplacement,
  pathsInUpdate,
  withoutPositions,
  withSchemaPaths,
  writtenBy,
} from '../../core/narrowing/written-paths';
import { fieldOf, type Filter, isList, isObject, isPlainObject, unique } from '../../core/values';
import { checkFurtherRule } from '../decide';
import { evaluateRule } from '../evaluate';
import { differences } from '../fields/comparing';
import {
  assertNoneRefused,
  keeping,
  protectedFromView,
  protectedFromWrite,
  reachedBy,
} from '../fields/protected-paths';
import { reaches, restBelow, spotsAt, withElementOfId } from '../fields/ruled-paths';
import { fieldRulesOf } from '../fields/rules-of-model';
import { evaluateOnRecords } from '../parents/via';
import type { Question } from '../question';
import type { Rule } from '../rules';
import { couldErase } from './erasing';
import { erasedChildren, referencesAtRisk } from './hidden-children';
import type { Change } from './update-expression';

/** A rule that the records of an update have to meet, unless they match `unless`. */
interface Demand {
  rule: Rule;
  paths: readonly string[];
  unless?: Filter;
}

/** Lists what an update or a replacement does to each path. For a pipeline that is unknown, and the list is empty. */
function changesOf(command: Command): Change[] {
  const { model, update: given } = command;
  const plain = (value: unknown): unknown => (isDocument(value) ? plainContentOf(value) : plainCopyOf(value));
  const update = isDocument(given) ? plain(given) : given;
  if (!isObject(update) || isList(update)) return [];
  if (isReplacement(command)) return [{ operator: '$set', path: '', operand: plain(update) }];
  return Object.entries(update).flatMap(([key, value]) => {
    const [operator, fields] = key.startsWith('$') ? [key, plain(value)] : ['$set', plain({ [key]: value })];
    // A narrowed query never inserts, so `$setOnInsert` writes nothing.
    if (operator === '$setOnInsert' || !isPlainObject(fields)) return [];
    return Object.entries(fields).flatMap(([own, operand]) =>
      operand === undefined ? [] : withSchemaPaths(model, [own]).map((path) => ({ operator, path, operand })),
    );
  });
}

function pathsSent(command: Command): string[] {
  const { model, update } = command;
  if (isReplacement(command) || !isObject(update) || isList(update)) return EVERYTHING;
  return withSchemaPaths(model, pathsInUpdate({ ...update, $setOnInsert: undefined }));
}

/** Whether a change takes a path away, or replaces what holds it with something that has no value for it. */
function leavesGapAt(ruled: string, change: Change): boolean {
  const { operator, path, operand } = change;
  if (!couldErase(operator === '$rename' ? { ...change, operator: '$unset' } : change, ruled)) return false;
  return operator !== '$set' || spotsAt(operand, restBelow(path, ruled) ?? []).some(({ value }) => value == null);
}

/** The paths from which a write to one record drops a child that the user may not view. */
async function childrenErasedBy(question: Question, command: Command): Promise<string[]> {
  const changes = command.operation === 'updateMany' ? [] : changesOf(command);
  const references = referencesAtRisk(question, changes);
  const fields = unique(references.map(({ path }) => fieldOf(path)));
  const stored = references.length > 0 && (await firstMatch(question.context, command, fields));
  return stored ? erasedChildren(question, references, stored, changes) : [];
}

/** Makes an update fail, with nothing written, if it would write or erase a path that the user may not. */
export class ProtectedUpdate {
  readonly #model: AnyModel;
  /** The paths that the update was given. Mongoose has not added its timestamps yet. */
  readonly #givenPaths: readonly string[];
  readonly #given: readonly Change[];
  /** The same once the hooks have run, and before any default is filled in. */
  #afterHooks: readonly Change[];

  /** @param given The update before any hook has run. */
  constructor(given: Command) {
    this.#model = given.model;
    this.#givenPaths = writtenBy(given);
    this.#given = this.#afterHooks = this.#changesIn(given);
  }

  /** Call it after the application's hooks. */
  readAgain(command: Command): void {
    this.#afterHooks = this.#changesIn(command);
  }

  #changesIn(command: Command): Change[] {
    return fieldRulesOf(this.#model).length > 0 ? changesOf(command) : [];
  }

  #isUsers(path: string): boolean {
    return !isTimestamp(this.#model.schema, withoutPositions(path)) || this.#givenPaths.includes(path);
  }

  /** What she gave counts even if a hook has taken it away, unless the hooks wrote nothing else (see `hooks.ts`). */
  #pathsWritten(command: Command): string[] {
    const given = new Map(this.#given.map(({ path, operand }) => [path, operand]));
    const hooksWrote = this.#afterHooks.some(({ path, operand }) =>
      differences(given.get(path), operand, path).some((changed) => this.#isUsers(changed)),
    );
    const sent = pathsSent(command).filter((path) => this.#isUsers(path));
    return hooksWrote ? [...sent, ...this.#given.map(({ path }) => path)] : sent;
  }

  #demandsOf({ model }: Question, action: string, command: Command, mayErase: readonly string[]): Demand[] {
    const written = reachedBy(
      this.#pathsWritten(command).map(withElementOfId),
      protectedFromWrite(model, action, false),
    );
    const isKept = (path: string): boolean =>
      keptPathsOf(model.schema)?.some((kept) => reaches(kept.path, path)) ?? false;
    // Casting hides a gap behind a default, and makes one of an empty text for a number. So both forms count.
    const changes = [...this.#afterHooks, ...changesOf(command)];
    const isErased = (path: string): boolean =>
      changes.some((change) => leavesGapAt(path, change)) || mayErase.some((each) => reaches(each, path));
    const erased = keeping(protectedFromView(model), (path) => !isKept(path) && isErased(path));
    const isAbsent = (path: string): Filter => ({ [path.split(`.${ANY_KEY}`)[0] ?? path]: { $exists: false } });
    return [
      ...Array.from(written, ([rule, paths]) => ({ rule, paths })),
      ...[...erased].flatMap(([rule, paths]) => paths.map((path) => ({ rule, paths: [path], unless: isAbsent(path) }))),
    ];
  }

  /**
   * Throws if a final command is refused. Gives conditions for its filter, for a record that changes before it arrives.
   * @param mayErase Further paths at which it could erase a value, such as those that a pipeline writes.
   */
  async conditionsFor(
    question: Question,
    action: string,
    command: Command,
    mayErase: readonly string[] = [],
  ): Promise<Filter[]> {
    const refused: string[] = [];
    const erased = await childrenErasedBy(question, command);
    const demands = fieldRulesOf(question.model).length > 0 ? this.#demandsOf(question, action, command, mayErase) : [];
    const conditions: Filter[] = [];
    for (const { rule, paths, unless = false } of demands) {
      await checkFurtherRule(question, rule);
      const verdict = matchAny([await evaluateRule(question, rule, evaluateOnRecords), unless]);
      if (verdict === true) continue;
      const allowed = fittedTo(command, verdict);
      if (!verdict || (await writesOutside(question.context, command, allowed)))
        (unless ? erased : refused).push(...paths);
      conditions.push(allowed);
    }
    assertNoneRefused(question, action, refused, erased);
    return conditions;
  }
}

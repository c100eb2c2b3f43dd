// Judges an edit by the field rules. The paths in its update say what it could change, and the values before and after
// it say what it does. So a request may send a protected value back as it got it.

import type { AnyDocument } from '../../core/mongoose/any-types';
import { plainCopyOf } from '../../core/mongoose/contents';
import { matchAll, type Verdict } from '../../core/narrowing/verdicts';
import type { Ref } from '../../core/subjects/refs';
import { storedFields } from '../../core/subjects/stored-documents';
import { type Dictionary, fieldOf, isList, unique, valueAt } from '../../core/values';
import { differences } from '../fields/comparing';
import {
  assertNoneRefused,
  keeping,
  protectedFromView,
  protectedFromWrite,
  type ProtectedPaths,
} from '../fields/protected-paths';
import { areSameSpots, filledSpotsAt, reaches, restBelow, withElementOfId } from '../fields/ruled-paths';
import { fieldRulesOf } from '../fields/rules-of-model';
import type { Question } from '../question';
import type { Rule } from '../rules';
import { filledTimestampsOf, isGiven, originsAt } from './defaults';
import { type BeforeAndAfter, beforeAndAfter, unchanged } from './edited-record';
import { couldErase, erasesValue } from './erasing';
import { erasedChildren, referencesAtRisk } from './hidden-children';
import type { AfterHooks } from './hooks';
import { canWorkOut, type Change, isReplacing } from './update-expression';

/** One attempt to save an edit. */
export interface Attempt extends AfterHooks {
  question: Question;
  document: AnyDocument;
  record: Ref;
  action: string;
  /** Whether the stored record meets a rule. If so, the update is then sent only while it does. */
  holds: (rule: Rule) => Promise<boolean>;
  /** The whole record, if it was read with the others of its batch. */
  rows?: BeforeAndAfter;
}

/** The changes that are to be sent, and the condition under which they may be. */
export interface Judged {
  changes: readonly Change[];
  condition: Verdict;
}

/**
 * `save()` writes the default of each path that the record lacked when it was loaded. Someone may have stored a value
 * there since, so each is written only while there is none.
 */
async function withoutStaleDefaults(
  { question, record, rows }: Attempt,
  changes: readonly Change[],
  defaults: readonly Change[],
): Promise<Judged> {
  if (defaults.length === 0) return { changes, condition: true };
  const fields = unique(defaults.map(({ path }) => fieldOf(path)));
  const stored = rows?.before ?? (await storedFields(question.context, record.model, record.id, fields));
  const stale = new Set(defaults.filter(({ path }) => valueAt(stored, path) !== undefined));
  return {
    changes: changes.filter((change) => !stale.has(change)),
    condition: matchAll(defaults.map((change) => stale.has(change) || { [change.path]: { $exists: false } })),
  };
}

async function pathsFailing({ holds }: Attempt, all: ProtectedPaths): Promise<string[]> {
  const failing: string[] = [];
  for (const [rule, paths] of all) if (!(await holds(rule))) failing.push(...paths);
  return unique(failing);
}

/** Whether a change sends a value for a path, which may be a guess at the stored one. A pushed one is always new. */
function couldBeGuess({ operator, path, operand }: Change, ruled: string): boolean {
  const rest = restBelow(path, ruled);
  if (rest === undefined || (operator === '$push' && rest.length > 0)) return false;
  return operator !== '$set' || filledSpotsAt(plainCopyOf(operand), rest).length > 0;
}

/** Whether Mongoose has put a default at a path. After a nested object is replaced, Mongoose 8 calls that loaded. */
function holdsDefault(document: AnyDocument, path: string, changes: readonly Change[]): boolean {
  const origins = originsAt(document, path);
  const isObjectReplaced = changes.some((change) => couldErase(change, path) && !isList(change.operand));
  return origins.includes('default') || (isObjectReplaced && origins.includes('loaded'));
}

/** Whether an edit changes what is stored at a protected path. */
function changesValue(
  { document }: Attempt,
  path: string,
  isGuess: boolean,
  before: Dictionary,
  after: Dictionary,
): boolean {
  const keys = path.split('.');
  const stored = filledSpotsAt(before, keys);
  if (stored.length === 0) return isGiven(document, path);
  return isGuess || !areSameSpots(stored, filledSpotsAt(after, keys));
}

/** @param written Those of the changes that are the user's. */
async function judgeWritten(
  attempt: Attempt,
  written: readonly Change[],
  stamps: ReadonlySet<string>,
): Promise<Judged> {
  const { question, document, record, action, movedByHooks } = attempt;
  const isReached = (path: string, by = written): boolean =>
    by.some((change) => reaches(withElementOfId(change.path), path));
  const isAtRisk = (path: string, by = written): boolean => by.some((change) => couldErase(change, path));

  const writeRules = protectedFromWrite(record.model, action, false);
  const closed = await pathsFailing(
    attempt,
    keeping(writeRules, (path) => isReached(path) || movedByHooks.includes(path)),
  );
  const viewRules = protectedFromView(record.model);
  const hidden = await pathsFailing(
    attempt,
    keeping(viewRules, (path) => closed.includes(path) || isAtRisk(path)),
  );
  const references = referencesAtRisk(question, written);
  const compared = [...closed, ...hidden, ...references.map(({ path }) => path)];
  if (compared.length === 0) return { changes: written, condition: true };

  const edits = [{ record, changes: written }];
  const rows = attempt.rows ?? (await beforeAndAfter(question.context, record.model, edits, compared)).get(record.key);
  if (!rows) return { changes: written, condition: false };
  const { before, after } = rows;
  // A `$set` of the value that is there is not sent, so it cannot undo what someone else writes meanwhile.
  const changesNothing = (change: Change): boolean =>
    isReplacing(change) &&
    canWorkOut(change) &&
    valueAt(before, change.path) !== undefined &&
    compared.some((path) => reaches(change.path, path) && document.isSelected(path)) &&
    differences(valueAt(before, change.path), valueAt(after, change.path), change.path).every((path) =>
      stamps.has(path),
    );
  const changes = written.filter((change) => !changesNothing(change));
  const unknown = changes.filter((change) => !canWorkOut(change));

  // If a value that she cannot see were accepted as unchanged, she could find it out by trying.
  const isGuess = (path: string): boolean =>
    (hidden.includes(path) || !document.isSelected(path)) && changes.some((change) => couldBeGuess(change, path));
  const isRefused = (path: string): boolean =>
    movedByHooks.includes(path) ||
    isReached(path, unknown) ||
    (isReached(path, changes) && changesValue(attempt, path, isGuess(path), before, after));
  const isErased = (path: string): boolean =>
    isAtRisk(path, unknown) ||
    (isAtRisk(path, changes) && erasesValue(before, after, path, holdsDefault(document, path, changes)));
  const result = [{ operator: '$set', path: '', operand: after }, ...unknown];
  const erased = [...hidden.filter(isErased), ...(await erasedChildren(question, references, before, result))];
  assertNoneRefused(question, action, closed.filter(isRefused), erased);
  const held = compared.filter((path) => isReached(path, changes));
  return { changes, condition: unchanged(before, held.map(fieldOf)) };
}

/** Throws if an edit changes a value that the user may not, or erases one that she cannot see. */
export async function judgeFields(attempt: Attempt, sent: readonly Change[]): Promise<Judged> {
  const { document, record, untouchedDefaults } = attempt;
  const stamps = fieldRulesOf(record.model).length > 0 ? filledTimestampsOf(document) : new Set<string>();
  const defaults = sent.filter((change) => isReplacing(change) && untouchedDefaults.has(change.path));
  const fresh = await withoutStaleDefaults(attempt, sent, defaults);

  const isFilledIn = (change: Change): boolean => stamps.has(change.path) || defaults.includes(change);
  const judged = await judgeWritten(
    attempt,
    fresh.changes.filter((change) => !isFilledIn(change)),
    stamps,
  );
  return {
    changes: [...judged.changes, ...fresh.changes.filter(isFilledIn)],
    condition: matchAll([fresh.condition, judged.condition]),
  };
}

// An update that writes a path which the rule reads has its result judged, as by `saveAs`. For that its records are
// read first, and the update is then sent to those alone.

import { cannotJudge } from '../core/actor';
import { config } from '../core/config';
import { keptPathsOf } from '../core/kept-paths/kept-paths';
import { type AnyModel, isDocument } from '../core/mongoose/any-types';
import { plainContentOf, plainCopyOf } from '../core/mongoose/contents';
import { isCollated } from '../core/narrowing/collation';
import type { Command } from '../core/narrowing/commands';
import { pathsInFilter } from '../core/narrowing/filters';
import { rowsMatching } from '../core/narrowing/matches';
import type { Verdict } from '../core/narrowing/verdicts';
import { isReplacement, writesOneDocument, writtenBy } from '../core/narrowing/written-paths';
import { refOfRow } from '../core/subjects/refs';
import { assertWithin } from '../core/validation/limits';
import { describeValue, type Dictionary, fieldOf, isList, isPlainObject, toList, unique } from '../core/values';
import type { Judge } from '../policies/judge';
import { pathsOfMoves } from '../policies/saving/actors-moves';
import { changesAffecting, type RecordEdit } from '../policies/saving/edited-record';
import { judgeResults, type Judging } from '../policies/saving/results';
import { canWorkOut, type Change, changesIn, isReplacing } from '../policies/saving/update-expression';

/** What an update does to the records that it was judged on, and the condition under which that judgement holds. */
export interface Outcome {
  edits: readonly RecordEdit[];
  condition: Verdict;
}

/** Puts a `$pull` of a query in one of the forms that `save()` sends, which are those that can be worked out. */
function asSaveWouldSend(change: Change): Change {
  const { operator, operand } = change;
  if (operator !== '$pull' || canWorkOut(change) || operand instanceof RegExp || isList(operand)) return change;
  const [only, ...others] = isPlainObject(operand) ? Object.entries(operand) : [];
  if (only?.[0] === '$in' && others.length === 0 && !toList(only[1]).some((value) => value instanceof RegExp))
    return { ...change, operator: '$pullAll', operand: only[1] };
  return isPlainObject(operand)
    ? { ...change, operand: { $or: [operand] } }
    : { ...change, operator: '$pullAll', operand: [operand] };
}

/** What an update does. Of a pipeline only the paths are known, and a replacement is one change of the empty path. */
export function changesSentBy(command: Command): Change[] {
  const { model, update } = command;
  const kept = (keptPathsOf(model.schema) ?? []).map(({ path }) => fieldOf(path));
  if (isReplacement(command))
    return [{ operator: '$set', path: '', operand: isDocument(update) ? plainContentOf(update) : plainCopyOf(update) }];
  const changes = isList(update)
    ? writtenBy(command).map((path) => ({ operator: 'a pipeline', path, operand: undefined }))
    : changesIn(plainCopyOf(update) as Dictionary).flatMap((change) =>
        change.operator === '$rename' ? [change, { ...change, path: String(change.operand) }] : asSaveWouldSend(change),
      );
  // The server refuses to change an `_id`, and an actor's update never inserts.
  return changes.filter(
    ({ operator, path }) => operator !== '$setOnInsert' && !['_id', ...kept].includes(fieldOf(path)),
  );
}

/** A replacement as changes to each field of the record that it replaces. */
function changesOfReplacement(model: AnyModel, stored: Dictionary, replacement: Dictionary): Change[] {
  const kept = (keptPathsOf(model.schema) ?? []).map(({ path }) => fieldOf(path));
  const fields = unique([...Object.keys(stored), ...Object.keys(replacement)]);
  return fields
    .filter((field) => !['_id', ...kept].includes(field) && !/^\$|^$|\./.test(field))
    .map((path) => ({
      operator: replacement[path] === undefined ? '$unset' : '$set',
      path,
      operand: replacement[path],
    }));
}

function assertCanBeJudged(command: Command, changes: readonly Change[]): void {
  // The result is worked out under the collection's own collation.
  const takesAny = writesOneDocument(command) && !isCollated(command.options.collation);
  const unknown = changes.find((change) => !canWorkOut(change) || !(takesAny || isReplacing(change)));
  if (!unknown) return;
  const path = unknown.path === '' ? 'the whole record' : describeValue(unknown.path);
  throw cannotJudge(
    `${command.model.modelName}.${command.operation}() with ${unknown.operator} on ${path}, which the policy reads,`,
    'Give it a constant value with $set, or load the record and save() it.',
  );
}

/**
 * Throws unless the results of an update are allowed. `undefined` if it writes nothing that they depend on.
 * @param command Narrowed to the records that she may change.
 * @param allowed The verdict of the action on the stored records.
 */
export async function judgeOutcome(
  judge: Judge,
  model: AnyModel,
  judging: Judging,
  command: Command,
  allowed: Verdict,
): Promise<Outcome | undefined> {
  const read = [...(judging.after === null ? [] : pathsInFilter(allowed)), ...pathsOfMoves(model)];
  const sent = changesSentBy(command);
  const affecting = changesAffecting(sent, read);
  if (affecting.length === 0) return undefined;
  assertCanBeJudged(command, affecting);

  const most = writesOneDocument(command) ? 1 : config().limits.ids + 1;
  const rows = await rowsMatching(judge.context, command, most, isReplacement(command) ? undefined : []);
  assertWithin('ids', rows.length, 'The list of records whose new values have to be judged');
  const edits = rows.map((row) => {
    const record = refOfRow(model, row);
    if (!record) throw cannotJudge(`An update of a ${model.modelName} whose _id is no ObjectId, text, number or UUID`);
    const changes = isReplacement(command) ? changesOfReplacement(model, row, sent[0]?.operand as Dictionary) : sent;
    return { record, changes };
  });
  const condition = edits.length > 0 && (await judgeResults(judge, await judge.questionAbout(model), judging, edits));
  return { edits, condition };
}

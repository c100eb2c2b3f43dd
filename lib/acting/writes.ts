// An actor's updates, replacements and deletes. Each reaches the records that she may view, and is refused as a whole
// if she may not change one of those. What was judged also joins its filter, for a record that changes in between.

import { type Actor, cannotJudge, isWithinLimits } from '../core/actor';
import { untilWritten } from '../core/db/turns';
import { refusal } from '../core/errors';
import { WRITE_OPERATIONS } from '../core/mongoose/any-types';
import type { Commands } from '../core/mongoose/internals/interception';
import { unlock } from '../core/mongoose/internals/write-locks';
import { discriminatorKeyOf, storedTypeOf } from '../core/mongoose/models';
import { type Command, type CommandOptions, contextOfCommand } from '../core/narrowing/commands';
import { opaque, withClause } from '../core/narrowing/filters';
import { rowsMatching, writesOutside } from '../core/narrowing/matches';
import { fittedTo, narrowed } from '../core/narrowing/fitting';
import { matchAll, matchByIds, matchNone, matchOneOf, toFilter, type Verdict } from '../core/narrowing/verdicts';
import { writesOneDocument } from '../core/narrowing/written-paths';
import { type Ref, refOfRow } from '../core/subjects/refs';
import { type Dictionary, fieldOf, type Filter, isList, isObject, toList, unique, valueAt } from '../core/values';
import { hideInPlace } from '../policies/fields/hide-in-place';
import { ruleFor } from '../policies/policy';
import { refusalOf } from '../policies/refusals';
import { changesAffecting, type RecordEdit } from '../policies/saving/edited-record';
import { ProtectedUpdate } from '../policies/saving/narrowed-updates';
import type { Judging } from '../policies/saving/results';
import type { Change } from '../policies/saving/update-expression';
import { type Coverage, coverageOf, within } from './coverage';
import { Masking } from './masking';
import { changesSentBy, judgeOutcome } from './outcomes';
import { type Origin, Reach } from './reach';
import type { Run } from './reads';

/** A write that may be sent. */
export interface JudgedWrite extends Command {
  /** If its result was judged, the records that it is limited to. */
  records?: readonly Ref[];
  /** What it does to those. */
  edits?: readonly RecordEdit[];
}

/** What is known of the query that a write comes from. */
export interface WriteOrigin extends Origin {
  /** Has seen the update before the application's hooks. */
  fields?: ProtectedUpdate;
}

export const isDelete = ({ operation }: Pick<Command, 'operation'>): boolean => /delete/i.test(operation);

function withCondition(command: Command, condition: Verdict): Command {
  return condition === true ? command : { ...command, filter: withClause(command.filter, opaque(toFilter(condition))) };
}

/** Where discriminators have policies of their own, another key would put a record under another policy, or none. */
function assertKeepsPolicy(command: Command): void {
  const { model, filter } = command;
  if (isDelete(command) || coverageOf(model).every(({ rows }) => rows === true)) return;
  const key = discriminatorKeyOf(model);
  const keepsKey = ({ operator, path, operand }: Change): boolean =>
    operator === '$set' &&
    typeof filter[key] === 'string' &&
    (path === '' ? valueAt(operand, key) : operand) === filter[key];
  if (!changesAffecting(changesSentBy(command), [key]).every(keepsKey))
    throw cannotJudge(`A write that could change which discriminator of ${storedTypeOf(model)} a record is`);
}

/**
 * The actions that a write is judged by. Her own `accessibleBy` names them, except that `view` never stands in for a
 * write. It has no `after`, so only `update` is asked of the result: `publish` may well need a draft, and end it.
 */
function judgingsOf({ ownAccess }: Reach, command: Command): (Judging & { isNamed: boolean })[] {
  const named = ownAccess.filter(({ action }) => action !== 'view');
  const asked = named.length > 0 ? named : [{ action: isDelete(command) ? 'delete' : 'update', reassign: false }];
  return asked.map(({ action, reassign }) => ({
    action,
    after: action === 'update' && !reassign ? action : null,
    isAfterNamed: false,
    isNamed: named.length > 0,
  }));
}

/** Judges the fields that an update writes, and then its result, on the records of one policy. */
async function judgeUpdate(
  reach: Reach,
  coverage: Coverage,
  judging: Judging,
  write: JudgedWrite,
  allowed: Verdict,
  fields: ProtectedUpdate,
): Promise<JudgedWrite> {
  const { model, rows } = coverage;
  const ofPolicy = (command: Command): Command => narrowed({ ...command, model }, rows);
  const mayErase = isList(write.update) ? changesSentBy(write).map(({ path }) => path) : [];
  const conditions = await fields.conditionsFor(
    await reach.questionAbout(model),
    judging.action,
    ofPolicy(write),
    mayErase,
  );
  const guarded = withCondition(write, within(coverage, matchAll(conditions)));
  const outcome = await judgeOutcome(reach.judge, model, judging, ofPolicy(guarded), allowed);
  if (!outcome) return guarded;
  const judged = outcome.edits.map(({ record }) => record);
  const limited = narrowed(guarded, within(coverage, matchByIds(judged)));
  const [records, edits] = [
    [...(write.records ?? []), ...judged],
    [...(write.edits ?? []), ...outcome.edits],
  ];
  return { ...withCondition(limited, within(coverage, outcome.condition)), records, edits };
}

/** @param fields Without it, only the records are judged, and not what is written to them. */
async function judgeFor(reach: Reach, given: JudgedWrite, fields?: ProtectedUpdate): Promise<JudgedWrite> {
  const { judge, coverage: all } = reach;
  const judgings = judgingsOf(reach, given);
  for (const { model } of all) {
    for (const action of unique([isDelete(given) ? 'delete' : 'update', ...judgings.map((each) => each.action)]))
      if (!judge.isWithinLimits(action, model)) throw refusal(judge.user, { action, model: model.modelName });
  }
  const isChosenByAction = judgings.some(({ isNamed }) => isNamed);
  const ableToRead = await reach.ableToRead(reach.pathsRead());
  let write: JudgedWrite = narrowed(given, matchAll([ableToRead, isChosenByAction || (await reach.viewable())]));

  for (const coverage of all) {
    const { model, rows } = coverage;
    if (rows !== true && !(await writesOutside(judge.context, write, fittedTo(write, matchNone(rows))))) {
      write = narrowed(write, matchNone(rows));
      continue;
    }
    for (const judging of judgings) {
      const allowed = await reach.verdictOf(coverage, ruleFor(model, judging.action));
      const verdict = within(coverage, allowed);
      if (!judging.isNamed && verdict !== true && (await writesOutside(judge.context, write, fittedTo(write, verdict))))
        throw refusalOf(judge.user, judging.action, model);
      write = narrowed(write, verdict);
      if (fields && !isDelete(write)) write = await judgeUpdate(reach, coverage, judging, write, allowed, fields);
    }
  }
  return write;
}

/** Throws unless each actor may make a write, and gives it with the filter to send. */
export async function judgeWrite(
  actors: readonly Actor[],
  command: Command,
  origin: WriteOrigin,
): Promise<JudgedWrite> {
  if (command.options.upsert)
    throw cannotJudge(`An upsert of a ${command.model.modelName}`, 'Update, and create if nothing matched.');
  assertKeepsPolicy(command);
  const fields = origin.fields ?? new ProtectedUpdate(command);
  let write: JudgedWrite = command;
  for (const actor of actors) write = await judgeFor(new Reach(actor, command, origin), write, fields);
  return write;
}

/** The conditions that judging has added to a write's own filter. */
export function clausesAdded(own: Command, judged: Command): Filter[] {
  return toList(judged.filter.$and ?? []).slice(toList(own.filter.$and ?? []).length) as Filter[];
}

/** The first half of {@link judgeWrite}: whether each actor may change the records that a write reaches, whatever it writes. */
export async function judgeAction(actors: readonly Actor[], command: Command): Promise<Command> {
  let write = command;
  for (const actor of actors) write = await judgeFor(new Reach(actor, command), write);
  return write;
}

/** A key that may write and not `view` gets back only the id of what it has written. */
function hideAllUnlessViewable({ model, scope, onMasked }: Run, row: Dictionary): void {
  if (scope.actors.every((actor) => isWithinLimits(actor, 'view', model))) return;
  const fields = unique([...Object.keys(row), ...Object.keys(model.schema.paths).map(fieldOf)]);
  hideInPlace(
    row,
    fields.filter((field) => field !== '_id'),
  );
  onMasked?.(row);
}

/** The row that a `findOneAnd…` has returned, if any. */
function rowIn(result: unknown, { options }: Command): Dictionary | undefined {
  const row = options.includeResultMetadata && isObject(result) ? result.value : result;
  return isObject(row) ? row : undefined;
}

type Send = (filter: Filter, options: CommandOptions) => Promise<unknown>;

/** Judges a query's write and sends it. If its one record has changed in between, it is judged again. */
async function sendWrite(run: Run & WriteOrigin, command: Command, send: Send): Promise<unknown> {
  run.onCommand();
  const { model, operation, options } = command;
  const { actors } = run.scope;
  const context = contextOfCommand(command);
  const returnsRow = operation.startsWith('findOneAnd');
  const masking = new Masking(
    returnsRow ? actors.map((actor) => new Reach(actor, command, run)) : [],
    command,
    run.onMasked,
  );

  const judge = async (): Promise<JudgedWrite & { hidden?: string[][] }> => {
    const write = await judgeWrite(actors, command, run);
    if (!masking.isNeeded || (options.returnDocument === 'after' && !isDelete(command))) return write;
    // The row will be as it was before the write, so what is hidden on it has to be judged now.
    const rows = await rowsMatching(context, write, 1, []);
    const records = write.records ?? rows.flatMap((row) => refOfRow(model, row) ?? []);
    const ids = rows.map(({ _id }) => _id);
    return { ...narrowed(write, matchOneOf('_id', ids)), records, hidden: await masking.hiddenPathsOf(rows) };
  };
  const attempt = async (write: Awaited<ReturnType<typeof judge>>): Promise<{ result: unknown } | undefined> => {
    const result = await send(write.filter, masking.options);
    const row = returnsRow ? rowIn(result, command) : undefined;
    if (row) {
      await masking.apply([row], write.hidden);
      hideAllUnlessViewable(run, row);
    }
    const hasMissed = returnsRow ? !row : isObject(result) && result.acknowledged === true && result.matchedCount === 0;
    return hasMissed && writesOneDocument(command) && write.records?.length ? undefined : { result };
  };

  const first = await judge();
  const [record] = writesOneDocument(command) ? (first.records ?? []) : [];
  if (!record) return (await attempt(first))?.result;
  const judged = [first];
  return (await untilWritten(context, record, async () => attempt(judged.pop() ?? (await judge())))).result;
}

/** The writing methods of a collection, judged. */
export function judgedWrites(run: Run & WriteOrigin, inner: Commands): Dictionary {
  const methods = WRITE_OPERATIONS.map((operation) => {
    const judged = (own: Filter, ...rest: unknown[]): Promise<unknown> => {
      const [update, given] = [rest.slice(0, -1), rest.at(-1) as CommandOptions];
      unlock(given);
      const command = { model: run.model, operation, filter: own, update: update[0], options: given };
      return sendWrite(run, command, async (filter, options) => await inner[operation]?.(filter, ...update, options));
    };
    return [operation, judged] as const;
  });
  return Object.fromEntries(methods);
}

// An editor of a shared document could move it into her own folder, and so own its sharing. So for an actor, changing
// or clearing a parent, a scope or a client needs `move` where the record is, and `create` where it goes.

import type { AnyModel } from '../../core/mongoose/any-types';
import { pathsToRead } from '../../core/narrowing/references';
import { matchAny, type Verdict } from '../../core/narrowing/verdicts';
import type { Ref } from '../../core/subjects/refs';
import { fieldOf, groupBy, unique } from '../../core/values';
import { checkFurtherRule, recordsMatching, recordsMeeting, verdictOn } from '../decide';
import { decidedByGrants } from '../evaluate';
import { fingerprintOf } from '../fields/comparing';
import type { Judge } from '../judge';
import type { Leaf } from '../kinds/table';
import { ruleFor, rulesOf } from '../policy';
import type { Question } from '../question';
import { refusalOf } from '../refusals';
import type { Rule } from '../rules';
import { ruleForDrafts, withLeaves } from '../tree';
import {
  assertCanWorkOut,
  type BeforeAndAfter,
  beforeAndAfter,
  changesAffecting,
  type RecordEdit,
  unchanged,
  withChanges,
} from './edited-record';
import { changesToEachNew, referredAt, ruleForCopy } from './moves';
import { allPlacesOf, authorsOfDrafts, type Places } from './places';
import type { Judging } from './results';

const ANYONE: Rule = { kind: 'where', filter: {} };

type Compared = RecordEdit & BeforeAndAfter;

/** The paths whose change may be a move, or give a record another author. */
export function pathsOfMoves(model: AnyModel): string[] {
  const authors = authorsOfDrafts(model).flatMap(({ path }) => pathsToRead(model, path));
  return unique([...allPlacesOf(model).values(), authors].flat());
}

function hasMoved({ before, after }: Compared, paths: readonly string[]): boolean {
  const [from, to] = [referredAt(before, paths), referredAt(after, paths)];
  return from.size !== to.size || [...to.keys()].some((name) => !from.has(name));
}

/** Whether each record would meet a rule after its changes. */
async function allWouldMeet(question: Question, rule: Rule, edits: readonly RecordEdit[]): Promise<boolean> {
  const records = edits.map(({ record }) => record);
  const edited = { ...question, context: withChanges(question.context, edits) };
  return records.length === 0 || (await recordsMeeting(edited, rule, records)).length === records.length;
}

/** One place of a list may be hers and another not. So each new one is also judged as if it were the only one. */
function withEachNewPlace(moved: readonly Compared[], paths: readonly string[]): RecordEdit[][] {
  const rounds: RecordEdit[][] = [];
  for (const edit of moved.filter(({ after }) => referredAt(after, paths).size > 1)) {
    for (const [index, changes] of changesToEachNew(edit.changes, paths, edit).entries())
      (rounds[index] ??= []).push({ record: edit.record, changes });
  }
  return rounds;
}

async function assertMayArrive(question: Question, moved: readonly Compared[], places: Places): Promise<void> {
  const { model, user } = question;
  const create = ruleForDrafts(ruleFor(model, 'create'));
  await checkFurtherRule(question, create);
  // A record keeps its author as it moves. A new one is judged apart.
  const authors: Leaf[] = authorsOfDrafts(model);
  const couldCreate = ruleForCopy(
    question,
    withLeaves(create, (leaf) => (authors.includes(leaf) ? ANYONE : leaf)),
  );
  for (const edits of [moved, ...[...places.values()].flatMap((paths) => withEachNewPlace(moved, paths))])
    if (!(await allWouldMeet(question, couldCreate, edits))) throw refusalOf(user, 'create', model, [...places.keys()]);
}

/** Gives the condition under which the records may still leave their places. */
async function assertMayLeave(
  judge: Judge,
  question: Question,
  action: string,
  records: readonly Ref[],
  places: Places,
): Promise<Verdict> {
  const { model, user } = question;
  const rule = ruleFor(model, action);
  await checkFurtherRule(question, rule);
  const isWithinLimits = [action, 'create'].every((each) => judge.isWithinLimits(each, model));
  const verdict = isWithinLimits && (await verdictOn(question, rule, records));
  if ((await recordsMatching(question, records, verdict)).length === records.length) return verdict;
  throw refusalOf(user, action, model, [...places.keys()]);
}

/** Under a standard policy a new author has to be the user herself, unless she may edit every record. */
async function assertAuthorsAllowed(question: Question, action: string, edits: readonly Compared[]): Promise<void> {
  const { model, user } = question;
  if (decidedByGrants(question, ruleFor(model, action), 'holds')) return;
  for (const leaf of authorsOfDrafts(model)) {
    const paths = pathsToRead(model, leaf.path);
    const changed = edits.filter((edit) => changesToEachNew(edit.changes, paths, edit).length > 0);
    if (!(await allWouldMeet(question, leaf, changed))) throw refusalOf(user, action, model, [leaf.path]);
  }
}

/** `saveAs(user, { action: 'share', after: 'create' })` says in so many words what its move needs. */
function actionOfMove(model: AnyModel, { action, after }: Judging): string {
  if (after === 'create' && !['create', 'update'].includes(action)) return action;
  return rulesOf(model)?.has('move') ? 'move' : 'delete';
}

/** Throws unless the actor may make the moves among some edits. Gives a condition under which that stays true. */
export async function judgeActorsMoves(
  judge: Judge,
  question: Question,
  judging: Judging,
  edits: readonly RecordEdit[],
): Promise<Verdict> {
  const { context, model } = question;
  const changes = unique(edits.map((edit) => edit.changes)).flat();
  const read = pathsOfMoves(model);
  if (changesAffecting(changes, read).length === 0) return true;
  assertCanWorkOut(changes, read);
  const rows = await beforeAndAfter(context, model, edits, read);
  const compared = edits.flatMap((edit) => {
    const own = rows.get(edit.record.key);
    return own ? [{ ...edit, ...own }] : [];
  });
  await assertAuthorsAllowed(question, judging.action, compared);

  const places = new Map([...allPlacesOf(model)].filter(([, paths]) => compared.some((edit) => hasMoved(edit, paths))));
  const byMove = groupBy(compared, (edit) => [...places.values()].some((paths) => hasMoved(edit, paths)));
  const [moved = [], staying = []] = [byMove.get(true), byMove.get(false)];
  // If someone else moved one of these in the meantime, the same update would move it back.
  const written = read.filter((path) => changesAffecting(changes, [path]).length > 0).map(fieldOf);
  const alike = groupBy(staying, ({ before }) => fingerprintOf(written.map((field) => before[field])));
  const conditions = Array.from(alike.values(), ([{ before }]) => unchanged(before, written));
  if (moved.length === 0) return matchAny(conditions);

  const records = moved.map(({ record }) => record);
  const mayLeave = await assertMayLeave(judge, question, actionOfMove(model, judging), records, places);
  await assertMayArrive(question, moved, places);
  return matchAny([mayLeave, ...conditions]);
}

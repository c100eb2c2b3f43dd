// Each operation of a `bulkWrite` is judged on the records as they are before the first. That does not hold for one
// which depends on what an earlier one does, so such a pair is refused: it could otherwise be skipped in silence.

import { cannotJudge } from '../core/actor';
import { config } from '../core/config';
import type { Context } from '../core/db/context';
import type { Command } from '../core/narrowing/commands';
import { pathsInFilter } from '../core/narrowing/filters';
import { narrowed } from '../core/narrowing/fitting';
import { firstMatch, rowsMatching } from '../core/narrowing/matches';
import { subjectsNamedBy } from '../core/narrowing/named-records';
import { matchByIds } from '../core/narrowing/verdicts';
import { writesOneDocument } from '../core/narrowing/written-paths';
import { withDrafts } from '../core/subjects/drafts';
import { type Identity, Ref, refOfRow, subjectKey } from '../core/subjects/refs';
import { storedAmong } from '../core/subjects/stored-documents';
import { type Filter, groupBy, overlapping, unique } from '../core/values';
import { judgingModelOf } from '../policies/policy';
import { judgingTreeOf } from '../policies/saving/results';
import { changesSentBy } from './outcomes';
import { clausesAdded, isDelete, type JudgedWrite } from './writes';

/** One operation, with its own filter. */
export interface Step extends Command {
  /** The same as it will be sent. */
  judged: JudgedWrite;
}

const pathsWrittenBy = (step: Command): string[] => (isDelete(step) ? [] : changesSentBy(step).map(({ path }) => path));

const namedBy = (step: Command): readonly Identity[] | undefined => subjectsNamedBy(step, '_id', Infinity);

/** Whether one of some writes could change which records another matches. */
export function couldChain(writes: readonly Command[]): boolean {
  const read = unique(writes.flatMap(({ filter }) => pathsInFilter(filter)));
  return overlapping(unique(writes.flatMap(pathsWrittenBy)), read).length > 0;
}

async function draftsMatchedBy(context: Context, drafts: readonly Ref[], steps: readonly Step[]): Promise<Ref[]> {
  if (drafts.length === 0 || !steps[0]) return [];
  return storedAmong(withDrafts(context, drafts), steps[0].model, drafts, { $or: steps.map(({ filter }) => filter) });
}

/** What the operations so far will have done. */
class Earlier {
  readonly #context: Context;
  readonly #inserted = new Map<string, Ref>();
  /** The records whose values, as the policy reads them, change. */
  readonly #changed = new Map<string, Identity>();
  readonly #written = new Set<string>();
  readonly #deletes: Filter[] = [];

  /** The inserted records that the filter of any operation matches. Mostly there is none. */
  readonly #matched: ReadonlySet<Ref>;

  constructor(context: Context, matched: readonly Ref[]) {
    this.#context = context;
    this.#matched = new Set(matched);
  }

  addInsert(draft: Ref): void {
    this.#inserted.set(draft.key, draft);
  }

  /** @param readByPolicy The paths that any operation was judged by. */
  async addWrite(step: Step, readByPolicy: readonly string[]): Promise<void> {
    const written = pathsWrittenBy(step);
    if (isDelete(step)) this.#deletes.push(step.filter);
    for (const path of written) this.#written.add(path);
    if (!step.judged.records && overlapping(written, readByPolicy).length === 0) return;
    const most = writesOneDocument(step) ? 1 : config().limits.ids;
    const records =
      step.judged.records ??
      namedBy(step) ??
      (await rowsMatching(this.#context, step.judged, most, [])).flatMap((row) => refOfRow(step.model, row) ?? []);
    for (const record of records) this.#changed.set(subjectKey(record), record);
  }

  async affects(step: Step): Promise<boolean> {
    const isTouched = (record: Identity): boolean =>
      [this.#inserted, this.#changed].some((each) => each.has(subjectKey(record)));
    const named = namedBy(step);
    if (named) return named.some(isTouched);
    const { records } = step.judged;
    // It is sent only to the records that it matches now.
    const couldMissOne = records !== undefined && (records.length === 0 || !writesOneDocument(step));
    if (couldMissOne && overlapping([...this.#written], pathsInFilter(step.filter)).length > 0) return true;
    if (records ? records.some(isTouched) : await this.#matchesChanged(step)) return true;
    return (await this.#matchesInserted(step)) || (await this.#losesItsRecord(step));
  }

  async #matchesChanged(step: Step): Promise<boolean> {
    const changed = [...this.#changed.values()];
    return changed.length > 0 && (await firstMatch(this.#context, narrowed(step, matchByIds(changed)))) !== undefined;
  }

  async #matchesInserted(step: Step): Promise<boolean> {
    const drafts = [...this.#matched].filter(({ key }) => this.#inserted.has(key));
    return (await draftsMatchedBy(this.#context, drafts, [step])).length > 0;
  }

  /** Whether it writes only its first match, that may be deleted before, and there is a second. */
  async #losesItsRecord(step: Step): Promise<boolean> {
    if (this.#deletes.length === 0 || !writesOneDocument(step)) return false;
    const [first, second] = await rowsMatching(this.#context, step, 2, []);
    const filter = { $and: [{ _id: first?._id }, { $or: this.#deletes }] };
    return second !== undefined && (await firstMatch(this.#context, { ...step, filter })) !== undefined;
  }
}

/** @param steps For an insert, its draft. */
export async function assertIndependent(context: Context, steps: readonly (Step | Ref)[]): Promise<void> {
  const writes = steps.filter((step): step is Step => !(step instanceof Ref));
  const readByPolicy = unique(writes.flatMap((step) => pathsInFilter({ $and: clausesAdded(step, step.judged) })));
  const drafts = steps.filter((step) => step instanceof Ref);
  const unnamed = writes.filter((step) => !namedBy(step));
  const earlier = new Earlier(context, await draftsMatchedBy(context, drafts, unnamed));
  for (const step of steps) {
    if (step instanceof Ref) earlier.addInsert(step);
    else if (await earlier.affects(step)) {
      const what = `A bulkWrite() in which one operation on ${step.model.modelName} depends on an earlier one`;
      throw cannotJudge(what, 'Send them in two calls.');
    } else if (step !== writes.at(-1)) await earlier.addWrite(step, readByPolicy);
  }
  await assertTreeHolds(context, writes);
}

/** Two moves that are each harmless could together put a folder inside itself. */
async function assertTreeHolds(context: Context, writes: readonly Step[]): Promise<void> {
  const all = writes.flatMap(({ judged }) => judged.edits ?? []);
  for (const [model, edits] of groupBy(all, ({ record }) => judgingModelOf(record.model)))
    if (edits.length > 1) await judgingTreeOf(context, model, edits, () => Promise.resolve());
}

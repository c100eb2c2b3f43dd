// A user who may view 20,000 folders has a verdict with 20,000 ids, and building it takes far longer than her page of 20.
// If she may view most documents, the other way round is quicker: read the first 40 in the page's order, judge just
// those, and keep the first 20 that pass. That also works where the verdict would be past `limits.ids`.

import { config } from '../config';
import { hasCode } from '../errors';
import { sizes } from '../sizes';
import { type Ref, refOfRow } from '../subjects/refs';
import { type Dictionary, type Filter, isObject } from '../values';
import type { Command, CommandOptions } from './commands';
import { narrowed } from './fitting';
import { matchRecords } from './named-records';
import { matchAll, type Verdict } from './verdicts';

/** Sends a `find` as the query would have, and gives all its rows. */
export type FindRows = (filter: Filter, options: CommandOptions) => Promise<Dictionary[]>;

/** Gives the verdict for all documents, or one that is right for some of them. */
export type VerdictAmong = (records?: readonly Ref[]) => Promise<Verdict>;

/** Options under which a `find` gives something else than a list of documents. */
const NOT_A_PAGE = ['explain', 'raw', 'returnKey', 'tailable', 'singleBatch'] as const;

const isCount = (value: unknown): value is number => Number.isSafeInteger(value) && (value as number) >= 0;

/** Whether a command asks for a limited number of documents in a stated order. */
export function isPage({ operation, options }: Command): boolean {
  const { sort, limit, skip = 0 } = options;
  const isSorted = isObject(sort) && (sort instanceof Map ? sort.size : Object.keys(sort).length) > 0;
  const isLimited = isCount(limit) && limit > 0 && isCount(skip);
  return operation === 'find' && isSorted && isLimited && !NOT_A_PAGE.some((name) => (options as Dictionary)[name]);
}

/** The first documents in the command's order, or `undefined` if one has an id that cannot be judged. */
async function firstRecords(command: Command, find: FindRows, count: number): Promise<Ref[] | undefined> {
  const options = { ...command.options, projection: { _id: 1 }, skip: 0, limit: count, batchSize: count };
  const records = (await find(command.filter, options)).map((row) => refOfRow(command.model, row));
  return records.every((record) => record !== undefined) ? records : undefined;
}

/** Finds a page among at most so many candidates. It gives `undefined` if too few of them are allowed. */
async function pageAmongCandidates(
  command: Command,
  find: FindRows,
  verdictAmong: VerdictAmong,
  most: number,
): Promise<Dictionary[] | undefined> {
  const { skip = 0, limit = 0 } = command.options;
  const needed = skip + limit;
  // Each round reads at least half as many again, so there are few.
  for (let count = Math.min(needed * 2, most); isPage(command) && needed <= most;) {
    const candidates = await firstRecords(command, find, count);
    if (!candidates) break;
    // Asked even for none. Otherwise its refusal of a search by a hidden field would tell whether anything matches.
    const verdict = await verdictAmong(candidates);
    if (candidates.length === 0) return [];
    const allowedOf = (records: readonly Ref[]): Filter =>
      narrowed(command, matchAll([matchRecords(records), verdict])).filter;
    const passing = await firstRecords({ ...command, filter: allowedOf(candidates) }, find, count);
    const keys = new Set(passing?.map(({ key }) => key));
    // In the order of the candidates, so that documents which sort alike do not change pages from one call to the next.
    const allowed = candidates.filter(({ key }) => keys.has(key));
    if (allowed.length >= needed || candidates.length < count) {
      const page = allowed.slice(skip, needed);
      // The verdict is sent again, since a document may have changed. If one has dropped out, the page has a gap.
      const rows = page.length === 0 ? [] : await find(allowedOf(page), { ...command.options, skip: 0 });
      if (rows.length === page.length) return rows;
    }
    if (count === most) break;
    count = Math.min(Math.ceil(count * 1.5 * Math.max(needed / (allowed.length || 0.5), 1)), most);
  }
  return undefined;
}

/**
 * Gives the rows of a page, narrowed by a verdict. The answer is the same whichever way it is found.
 * @param triesCandidatesFirst Set if the verdict for all documents is likely to be long.
 */
export async function findPage(
  command: Command,
  find: FindRows,
  verdictAmong: VerdictAmong,
  triesCandidatesFirst: boolean,
): Promise<Dictionary[]> {
  const among = (most: number): Promise<Dictionary[] | undefined> =>
    pageAmongCandidates(command, find, verdictAmong, most).catch((error: unknown) => {
      // A candidate that she may not view can lie too deep to be judged.
      if (hasCode(error, 'LIMIT_EXCEEDED')) return undefined;
      throw error;
    });
  const { ids } = config().limits;
  const quickly = triesCandidatesFirst && (await among(Math.min(sizes.mostAhead, ids)));
  if (quickly) return quickly;
  let verdict: Verdict;
  try {
    verdict = await verdictAmong();
  } catch (error) {
    const rows = hasCode(error, 'LIMIT_EXCEEDED') && (await among(ids));
    if (rows) return rows;
    throw error;
  }
  return find(narrowed(command, verdict).filter, command.options);
}

// A user who may view 20,000 folders has a verdict with 20,000 ids, and building it takes far longer than her page of 20.
// If she may view most documents, the other way round is quicker: read the first 40 in the page's order, judge just
// those, and keep the first 20 that pass. That also works where the verdict would be past `limits.ids`.

import { config } from '../config';
import { inTransaction } from '../db/context';
import { isBadValue, isOutOfTime } from '../db/server-errors';
import { hasCode } from '../errors';
import { sizes } from '../sizes';
import { type Ref, refOfRow } from '../subjects/refs';
import { type Dictionary, type Filter, groupBy, isObject } from '../values';
import { type Command, type CommandOptions, contextOfCommand } from './commands';
import { containsKey } from './filters';
import { narrowed } from './fitting';
import { matchRecords } from './named-records';
import { matchAll, matchAny, type Verdict } from './verdicts';

/** Sends a `find` as the query would have, and gives all its rows. */
export type FindRows = (filter: Filter, options: CommandOptions) => Promise<Dictionary[]>;

/** Gives the verdict for all documents, or one that is right for some of them. */
export type VerdictAmong = (records?: readonly Ref[]) => Promise<Verdict>;

/** A list whose verdict was so long last time that candidates are worth trying first. */
export interface LongList {
  /** Call it if that has not paid. */
  noteFruitless: () => void;
}

export function joinLongLists(lists: readonly (LongList | undefined)[]): LongList {
  return {
    noteFruitless() {
      for (const list of lists) list?.noteFruitless();
    },
  };
}

/** If fewer of the candidates pass, the list of ids would have been quicker. */
const FRUITFUL_SHARE = 1 / 8;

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

/** Candidates are read with no verdict. An expression could fail on a hidden one, and quote its values in the error. */
function runsCode(filter: Filter): boolean {
  return containsKey(filter, (key) => key === '$expr' || key === '$where');
}

/** The search for one page. A candidate is judged once, however often it is read. */
class Candidates {
  readonly #command: Command;
  readonly #find: FindRows;
  readonly #verdictAmong: VerdictAmong;
  /** By subject key: the verdict that a candidate has passed, or `false`. */
  readonly #judged = new Map<string, Verdict>();
  #atOnce = sizes.mostAhead;

  constructor(command: Command, find: FindRows, verdictAmong: VerdictAmong) {
    [this.#command, this.#find, this.#verdictAmong] = [command, find, verdictAmong];
  }

  /** The first documents that match a verdict, in the command's order. `undefined` if one's id cannot be judged. */
  async #first(count: number, verdict: Verdict, more: CommandOptions = {}): Promise<Ref[] | undefined> {
    const { model, filter, options } = narrowed(this.#command, verdict);
    const rows = await this.#find(filter, {
      ...options,
      ...more,
      projection: { _id: 1 },
      skip: 0,
      limit: count,
      batchSize: count,
    });
    const records = rows.map((row) => refOfRow(model, row));
    return records.every((record) => record !== undefined) ? records : undefined;
  }

  async #judge(records: readonly Ref[]): Promise<void> {
    const verdict = await this.#verdictAmong(records);
    const passing = verdict && (await this.#first(records.length, matchAll([matchRecords(records), verdict])));
    for (const { key } of records) this.#judged.set(key, false);
    if (passing) for (const { key } of passing) this.#judged.set(key, verdict);
  }

  /**
   * The first so many of the candidates that are allowed, or all if there are fewer. They keep their order, so that
   * documents which sort alike do not change pages from one call to the next.
   * @param persists Whether to go on with fewer at once if their parents are past a limit.
   */
  async #allowedOf(candidates: readonly Ref[], needed: number, persists: boolean): Promise<Ref[]> {
    const allowed: Ref[] = [];
    for (const [index, candidate] of candidates.entries()) {
      // Each failure halves the number, and the failure of a single one is final.
      while (!this.#judged.has(candidate.key)) {
        const next = candidates.slice(index, index + this.#atOnce).filter(({ key }) => !this.#judged.has(key));
        await this.#judge(next).catch((error: unknown) => {
          if (!persists || next.length === 1 || !hasCode(error, 'LIMIT_EXCEEDED')) throw error;
          this.#atOnce = Math.floor(next.length / 2);
        });
      }
      if (this.#judged.get(candidate.key) && allowed.push(candidate) === needed) break;
    }
    return allowed;
  }

  /** Reads the page, with its verdicts once more. It gives `undefined` if a document has changed and dropped out. */
  async #rowsOf(page: readonly Ref[]): Promise<Dictionary[] | undefined> {
    if (page.length === 0) return [];
    const byVerdict = groupBy(page, ({ key }) => this.#judged.get(key) ?? false);
    const verdicts = Array.from(byVerdict, ([verdict, records]) => matchAll([matchRecords(records), verdict]));
    const { filter, options } = narrowed(this.#command, matchAny(verdicts));
    const rows = await this.#find(filter, { ...options, skip: 0 });
    if (rows.length === page.length) return rows;
    for (const { key } of page) this.#judged.delete(key);
    return undefined;
  }

  /** Tries a few candidates, where there is a list of ids to fall back on. */
  async quickPage(list: LongList): Promise<Dictionary[] | undefined> {
    try {
      const rows = await this.pageAmong(Math.min(sizes.mostAhead, config().limits.ids), { persists: false });
      const passed = [...this.#judged.values()].filter(Boolean).length;
      if (passed < this.#judged.size * FRUITFUL_SHARE) list.noteFruitless();
      return rows;
    } catch (error) {
      // Strangers' documents may lie too deep to be judged, be such as the server cannot sort, or take long to pass by.
      if (!hasCode(error, 'LIMIT_EXCEEDED') && !isBadValue(error) && !isOutOfTime(error)) throw error;
      list.noteFruitless();
      return undefined;
    }
  }

  /** Finds the page among at most so many candidates. It gives `undefined` if too few of them are allowed. */
  async pageAmong(most: number, { persists }: { persists: boolean }): Promise<Dictionary[] | undefined> {
    const { skip = 0, limit = 0 } = this.#command.options;
    const needed = skip + limit;
    if (!isPage(this.#command) || needed > most || runsCode(this.#command.filter)) return undefined;
    // This refuses a search by a hidden field. It must come before the server runs that search on anyone's documents.
    await this.#verdictAmong([]);
    // Each round reads at least half as many again, so there are few.
    for (let count = Math.min(needed * 2, most); ;) {
      const candidates = await this.#first(count, true, persists ? {} : { maxTimeMS: sizes.candidatesMs });
      if (!candidates) return undefined;
      const allowed = await this.#allowedOf(candidates, needed, persists);
      const isEnough = allowed.length === needed || candidates.length < count;
      const rows = isEnough ? await this.#rowsOf(allowed.slice(skip)) : undefined;
      if (rows || count === most) return rows;
      count = Math.min(Math.ceil((count * 1.5 * needed) / (allowed.length || 0.5)), most);
    }
  }
}

/** Gives the rows of a page, narrowed by a verdict. The answer is the same whichever way it is found. */
export async function findPage(
  command: Command,
  find: FindRows,
  verdictAmong: VerdictAmong,
  longList: LongList | undefined,
): Promise<Dictionary[]> {
  const candidates = new Candidates(command, find, verdictAmong);
  // In a transaction, an error of that first try would abort everything.
  const quickly = longList && !inTransaction(contextOfCommand(command)) && (await candidates.quickPage(longList));
  if (quickly) return quickly;
  let verdict: Verdict;
  try {
    verdict = await verdictAmong();
  } catch (error) {
    const rows =
      hasCode(error, 'LIMIT_EXCEEDED') && (await candidates.pageAmong(config().limits.ids, { persists: true }));
    if (rows) return rows;
    throw error;
  }
  return find(narrowed(command, verdict).filter, command.options);
}

// What is remembered of a user's list by one rule. A list through folders finds them a level at a time. Next time, one
// query reads the folders that were asked for, with their children. If they were most of all there are, no id list is
// worth building, and a page is found among candidates instead (`core/narrowing/candidates.ts`).

import { driverCollectionOf } from '../core/db/driver';
import type { AnyModel } from '../core/mongoose/any-types';
import { findModel, storedTypeOf } from '../core/mongoose/models';
import type { LongList } from '../core/narrowing/candidates';
import type { Demand } from '../core/reading-ahead/demands';
import { Hints } from '../core/reading-ahead/hints';
import type { ContextWithAhead } from '../core/reading-ahead/read-ahead';
import { shared } from '../core/shared-state';
import { sizes } from '../core/sizes';
import { kindOf } from './kinds/table';
import type { Inquiry } from './question';
import type { Rule } from './rules';
import { leavesOf } from './tree';

/** The ids that a list looked up at each path of one model, and all the paths that it tested. */
interface Lookups {
  type: string;
  paths: string[];
  ids: [string, string[]][];
}

const LOOKUPS = new Hints<Lookups[]>('lookups');
const LONG = new Hints<true>('long list');
const FRUITLESS_UNTIL = new Hints<number>('fruitless');

/** Not for good, since it may have been one unusual search that found few of her documents. */
const FRUITLESS_FOR_MS = 5 * 60_000;

/** A user who sees one folder in four is taken to see so many documents that reading candidates pays. */
const LARGE_SHARE = 0.25;

const ruleNumbers = shared('numbers of rules', () => ({ byRule: new WeakMap<Rule, number>(), last: 0 }));

/** Stands for one user and one rule. */
export function hintKeyOf({ user, model, rule }: Inquiry): string {
  if (!ruleNumbers.byRule.has(rule)) ruleNumbers.byRule.set(rule, ++ruleNumbers.last);
  return [model.modelName, ruleNumbers.byRule.get(rule), user?.key].join();
}

/** Whether a list names neither its records nor what they refer to, and so looks up all that the user has. */
export function isWholeList({ model, rule, records, namedAt }: Inquiry): boolean {
  const isNamed = (path: string | undefined): boolean => path !== undefined && namedAt?.(path) !== undefined;
  return !records && !leavesOf(rule).some((leaf) => isNamed(kindOf(leaf).link(leaf, model)?.writablePaths[0]));
}

/** Set if the list was too long last time to be worth building, or past a limit, and candidates have not failed her. */
export function longListOf(inquiry: Inquiry): LongList | undefined {
  const [{ connection }, key] = [inquiry.context, hintKeyOf(inquiry)];
  if (!LONG.get(connection, key) || !isWholeList(inquiry)) return undefined;
  if (Date.now() < (FRUITLESS_UNTIL.get(connection, key) ?? 0)) return undefined;
  return {
    noteFruitless() {
      FRUITLESS_UNTIL.set(connection, key, Date.now() + FRUITLESS_FOR_MS);
    },
  };
}

export function noteLong(inquiry: Inquiry, isLong: boolean): void {
  LONG.set(inquiry.context.connection, hintKeyOf(inquiry), isLong || undefined);
}

export async function readListAhead(context: ContextWithAhead, inquiry: Inquiry): Promise<void> {
  const reads = (LOOKUPS.get(context.connection, hintKeyOf(inquiry)) ?? []).map(async ({ type, paths, ids }) => {
    const model = findModel(inquiry.model.db, type);
    const lists = ids.map(([path, each]) => ({ path, ids: new Set(each) }));
    if (model) await context.ahead.read(model, lists, paths);
  });
  await Promise.allSettled(reads);
}

async function isLargeShare(model: AnyModel, { found }: Demand): Promise<boolean> {
  if (found <= sizes.mostAhead) return false;
  const total = await (await driverCollectionOf(model)).estimatedDocumentCount().catch(() => Infinity);
  return found >= total * LARGE_SHARE;
}

/** Notes what a whole list has just looked up. */
export async function rememberList(context: ContextWithAhead, inquiry: Inquiry): Promise<void> {
  const demands = [...context.ahead.demands.byModel];
  const lookups = demands
    .filter(([, { ids, found }]) => ids.size > 0 && found <= sizes.mostAhead)
    .map(([model, { paths, ids }]): Lookups => ({
      type: storedTypeOf(model),
      paths: [...paths],
      ids: Array.from(ids, ([path, each]) => [path, [...each]]),
    }));
  LOOKUPS.set(context.connection, hintKeyOf(inquiry), lookups.length > 0 ? lookups : undefined);
  const shares = await Promise.all(demands.map(([model, demand]) => isLargeShare(model, demand)));
  noteLong(inquiry, shares.includes(true));
}

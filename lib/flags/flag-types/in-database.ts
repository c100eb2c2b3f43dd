import type { ClientSession } from 'mongoose';
import { afterCommit } from '../../core/db/after-commit';
import { type Context, inTransaction } from '../../core/db/context';
import { Table } from '../../core/db/table';
import { TtlCache } from '../../core/db/ttl-cache';
import { shared } from '../../core/shared-state';
import { type FlagType, type FlagTypeOptions, makeFlagType } from './definition';

export const storedTypes = new Table<{ _id: string } & FlagTypeOptions>('flagTypes', []);

export const storedTypesCache = shared('flag type cache', () => new TtlCache(loadStoredTypes));

/** Sessions that have changed a stored type. They bypass the cache, which cannot see the change before its commit. */
const sessionsThatChangedTypes = shared('sessions that changed flag types', () => new WeakSet<ClientSession>());

export async function loadStoredTypes(context: Context): Promise<Map<string, FlagType>> {
  const rows = await storedTypes.find(context, {}, { sort: { _id: 1 } });
  return new Map(rows.map((row) => [row._id, makeFlagType(row._id, row)]));
}

export function noteChangeOfTypes(context: Context): void {
  if (context.session) sessionsThatChangedTypes.add(context.session);
  afterCommit(context, () => {
    storedTypesCache.clear();
  });
}

export function currentTypes(context: Context): Promise<Map<string, FlagType>> {
  const hasUncommittedTypes =
    context.session && sessionsThatChangedTypes.has(context.session) && inTransaction(context);
  return hasUncommittedTypes ? loadStoredTypes(context) : storedTypesCache.get(context.connection);
}

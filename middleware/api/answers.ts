import type { ErrorRequestHandler } from 'express';
import { fieldError } from '../../lib/core/errors';
import type { Page } from '../../lib/core/listings/pages';
import type { FlagRecord, OwnershipRecord } from '../../lib/core/record-types';
import type { Id } from '../../lib/core/subjects/ids';
import { jsonId } from '../../lib/core/subjects/owner-fields';
import type { ApiCall } from './router';

/** A record as an answer shows it: types by their names in the registry, and ids in a form that JSON holds. */
export function recordAsJson({ registry }: ApiCall, record: FlagRecord | OwnershipRecord): object {
  const show = (field: string, value: unknown): unknown => {
    if (value === null) return value;
    if (field.endsWith('_type')) return registry.publicName(value as string);
    return field.endsWith('_id') ? jsonId(value as Id) : value;
  };
  return Object.fromEntries(Object.entries(record).map(([field, value]) => [field, show(field, value)]));
}

export function pageAsJson<Item>({ items, next }: Page<Item>, show: (item: Item) => unknown = (item) => item): object {
  return { data: items.map(show), next };
}

/** Express puts a status on the URIError that it raises. One without came from the application's own code. */
export const answerBadPath: ErrorRequestHandler = (failure: unknown, _req, _res, next) => {
  const isBadPath = failure instanceof URIError && 'status' in failure;
  next(isBadPath ? fieldError('path', 'The path is not valid percent-encoded text.') : failure);
};

// Finds the documents that a command line names.

import { defaultConnection } from '../lib/core/config';
import { withoutSession } from '../lib/core/db/context';
import { driverCollectionOf, readOptions } from '../lib/core/db/driver';
import { type AnyModel, queryOn } from '../lib/core/mongoose/any-types';
import { discriminatorFilterOf, findModel } from '../lib/core/mongoose/models';
import { parseId } from '../lib/core/subjects/ids';
import { findDocuments } from '../lib/core/subjects/load-documents';
import { readSubject } from '../lib/core/subjects/read-subjects';
import { type Ref, ref, refOfRow } from '../lib/core/subjects/refs';
import type { Filter } from '../lib/core/values';
import { CommandError, EXIT, type Invocation } from './arguments';

export interface Wanted {
  model: string;
  value: string;
  /** The path that holds the value, if it is not the id. */
  by?: string;
  /** Whether to read past the application's hooks, which may hide a deactivated user. */
  pastHooks?: boolean;
}

export function modelNamed(name: string): AnyModel {
  const connection = defaultConnection();
  const model = findModel(connection, name);
  if (model) return model;
  const known = connection.modelNames().join(', ') || 'none';
  throw new CommandError(
    `There is no model "${name}" (loaded: ${known}). Name the module that defines it with --require.`,
    EXIT.usage,
  );
}

/** Up to two documents that match. */
async function findTwo(model: AnyModel, filter: Filter, pastHooks: boolean): Promise<Ref[]> {
  const context = withoutSession(model.db);
  if (!pastHooks) {
    const documents = (await findDocuments(context, model, filter, {})) as unknown[];
    return documents.slice(0, 2).map((document) => readSubject(document, 'holder'));
  }
  const cast = queryOn(model, { ...discriminatorFilterOf(model), ...filter }).cast(model) as Filter;
  const rows = await (await driverCollectionOf(model)).find(cast, { ...readOptions(context), limit: 2 }).toArray();
  return rows.flatMap((row) => refOfRow(model, row) ?? []);
}

/** @param advice What to add if there is none. */
export async function findSubject({ model: name, value, by, pastHooks = false }: Wanted, advice = ''): Promise<Ref> {
  const model = modelNamed(name);
  if (by !== undefined && !Object.hasOwn(model.schema.paths, by))
    throw new CommandError(`${name} has no path "${by}".`, EXIT.usage);

  const wanted = by === undefined ? parseId(model, value) : value;
  const [found, another] = wanted === undefined ? [] : await findTwo(model, { [by ?? '_id']: wanted }, pastHooks);
  if (!found) throw new CommandError(`No ${name} has the ${by ?? 'id'} "${value}".${advice}`);
  if (another) throw new CommandError(`More than one ${name} has the ${by ?? 'id'} "${value}". Name one by its id.`);
  return found;
}

/** The user that a command's second and third operands name. */
export function findUserOf({ command, operands: [, model = '', value = ''], by }: Invocation): Promise<Ref> {
  const advice = by === undefined ? ' To search another path, add --by, as in --by email.' : '';
  return findSubject({ model, value, by, pastHooks: command === 'revoke' }, advice);
}

/** The place that `--in` names. A grant can be revoked in one that is gone. */
export async function findPlaceOf({ command, in: place }: Invocation): Promise<Ref | undefined> {
  if (place === undefined) return undefined;
  const [model, value] = [place.slice(0, place.indexOf(':')), place.slice(place.indexOf(':') + 1)];
  return command === 'revoke' ? ref(modelNamed(model), value) : findSubject({ model, value });
}

import { mongo } from 'mongoose';
import type { Context } from '../../core/db/context';
import { isDuplicateKey } from '../../core/db/server-errors';
import { fieldError, notFound } from '../../core/errors';
import { type Page, type PageInput, readCursor, toPage } from '../../core/listings/pages';
import { findModel } from '../../core/mongoose/models';
import { withoutUndefined } from '../../core/validation/check-options';
import { readName, readPageSize } from '../../core/validation/read-input';
import { describeValue, type Filter, isObject } from '../../core/values';
import { type EntryRow, foldCase, registryCache, registryEntries, type RegistryEntry } from './registry';

export type EntryFields = Partial<Pick<RegistryEntry, 'name' | 'model_class' | 'description' | 'is_active'>>;

function toEntry({ _id, name, model_class, description, is_active, created_at, updated_at }: EntryRow): RegistryEntry {
  return { id: String(_id), name, model_class, description, is_active, created_at, updated_at };
}

function withId(id: string): Filter {
  return { _id: /^[\da-f]{24}$/i.test(id) ? new mongo.ObjectId(id) : null };
}

function orNotFound(row: EntryRow | undefined): EntryRow {
  if (!row) throw notFound('registry entry');
  return row;
}

function readEntryName({ connection }: Context, value: unknown, own: string): Pick<EntryRow, 'name' | 'folded_name'> {
  const name = readName('name', value).trim();
  const rival = Object.keys(connection.models).find((other) => other !== own && foldCase(other) === foldCase(name));
  if (rival !== undefined) throw fieldError('name', `${describeValue(name)} is the name of another model.`);
  return { name, folded_name: foldCase(name) };
}

async function writeEntry<Result>(write: Promise<Result>): Promise<Result> {
  try {
    return await write;
  } catch (error) {
    if (!isDuplicateKey(error)) throw error;
    const { keyPattern } = error as { keyPattern?: unknown };
    throw isObject(keyPattern) && 'model_class' in keyPattern
      ? fieldError('model_class', 'That model has an entry already.')
      : fieldError('name', 'Another entry has that name.');
  } finally {
    registryCache.clear();
  }
}

export async function createEntry(context: Context, fields: EntryFields): Promise<RegistryEntry> {
  const { model_class = '', description = null, is_active = true } = fields;
  const model = findModel(context.connection, model_class);
  if (!model) throw fieldError('model_class', `There is no Mongoose model named ${describeValue(model_class)}.`);
  if (model.baseModelName !== undefined) {
    throw fieldError(
      'model_class',
      `${model_class} is a discriminator. Register its base model, ${model.baseModelName}.`,
    );
  }
  const now = new Date();
  const names = readEntryName(context, fields.name, model_class);
  const row = {
    _id: new mongo.ObjectId(),
    ...names,
    model_class,
    description,
    is_active,
    created_at: now,
    updated_at: now,
  };
  await writeEntry(registryEntries.insert(context, row));
  return toEntry(row);
}

export async function findEntry(context: Context, id: string): Promise<RegistryEntry> {
  return toEntry(orNotFound(await registryEntries.findOne(context, withId(id))));
}

export async function updateEntry(
  context: Context,
  id: string,
  { name, model_class, ...rest }: EntryFields,
): Promise<RegistryEntry> {
  const own = (await findEntry(context, id)).model_class;
  if ((model_class ?? own) !== own)
    throw fieldError('model_class', 'The model of an entry never changes. Add another entry.');
  const $set = {
    ...withoutUndefined(rest),
    ...(name !== undefined && readEntryName(context, name, own)),
    updated_at: new Date(),
  };
  return toEntry(
    orNotFound(await writeEntry(registryEntries.change(context, { filter: withId(id), update: { $set } }, 'after'))),
  );
}

/** Removes the entry, and keeps the ownerships of its model. */
export async function deleteEntry(context: Context, id: string): Promise<RegistryEntry> {
  return toEntry(orNotFound(await writeEntry(registryEntries.remove(context, withId(id)))));
}

export async function pageOfEntries(context: Context, page: PageInput): Promise<Page<RegistryEntry>> {
  const limit = readPageSize(page.limit);
  const after = readCursor(page.after);
  const rows = await registryEntries.find(context, after ? { _id: { $lt: after.id } } : {}, {
    sort: { _id: -1 },
    limit: limit + 1,
  });
  return toPage(rows, limit, (row) => ({ at: row.created_at, id: row._id }), toEntry);
}

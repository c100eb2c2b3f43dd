// Which fields of an owner JSON may show: its id and the configured `ownerFields`, but never a `select: false` path or
// a populated document.
import type { SchemaType } from 'mongoose';
import { asLibrary, currentScope } from '../actor';
import { config } from '../config';
import type { OwnerFields } from '../config-types';
import type { Context } from '../db/context';
import { runEach } from '../db/steps';
import { type AnyDocument, type AnyModel, isDocument } from '../mongoose/any-types';
import { aliasedPathOf, isHiddenPath, populateOptionsOfVirtual } from '../mongoose/internals/schemas';
import { childrenOf } from '../mongoose/models';
import { positionInside, rootOf, type SchemaPosition, typesAt } from '../mongoose/schema-positions';
import { type Dictionary, groupBy, isList, isObject, isPlainObject, setOwn } from '../values';
import type { Id } from './ids';
import { idsByModel, loadByIds } from './load-documents';
import { type Identity, recognise, type Ref } from './refs';

/** What JSON may show of a document that is not the subject of the answer: its `id`, and fields that were asked for. */
export type Summary = Dictionary & { id: unknown };

/** Paths, each as its keys. An empty one stands for the whole value. */
type Wanted = readonly (readonly string[])[];

/** Paths of these types store ids. If one holds an object, it was populated, even where it has no `ref`. */
const ID_TYPES = new Set(['ObjectId', 'String', 'Number', 'UUID']);

/** An id as JSON shows it: a number as it is, and any other as text, including an integer too large for a double. */
export function jsonId(id: Id): string | number {
  return typeof id === 'object' ? id.toString() : id;
}

export function holdsIds({ instance, options }: SchemaType): boolean {
  return ID_TYPES.has(instance) || (instance !== 'Map' && Boolean(options.ref ?? options.refPath));
}

function idsOf(value: unknown): unknown {
  if (isList(value)) return value.map(idsOf);
  return isPlainObject(value) ? value._id : value;
}

/** What may be shown of the value of one key. */
function copyVisibleAt(position: SchemaPosition, key: string, value: unknown, wanted: Wanted): unknown {
  const types = typesAt(position, key);
  if (types.some(isHiddenPath)) return undefined;
  if (!isObject(value)) return copyVisible(value, position, wanted);
  return copyVisible(types.some(holdsIds) ? idsOf(value) : value, positionInside(position, key, types), wanted);
}

/** Copies the `wanted` paths of a value, but no hidden path and no populated document. */
function copyVisible(value: unknown, position: SchemaPosition, wanted: Wanted): unknown {
  const whole = wanted.some((path) => path.length === 0);
  if (isList(value)) return Array.from(value, (item) => copyVisible(item, position, wanted));
  if (value instanceof Map) return copyVisible(Object.fromEntries(value), position, wanted);
  if (!isPlainObject(value) && !isDocument(value)) return whole ? value : undefined;
  const populated = position.prefix === '' ? undefined : recognise(value);
  if (populated) return whole ? jsonId(populated.id) : undefined;
  // A subdocument that came from a virtual has no path in the parent's schema, so its own schema says what is hidden.
  if (isDocument(value) && position.schemas.length === 0) return copyVisible(value, rootOf(value.schema), wanted);
  const content = isDocument(value) ? plainContent(value) : value;
  const byKey = groupBy(wanted, ([key]) => key);
  const copy: Dictionary = {};
  for (const key of whole ? Object.keys(content) : (byKey.keys() as Iterable<string>)) {
    const rest = whole ? [[]] : (byKey.get(key) ?? []).map((path) => path.slice(1));
    const shown = Object.hasOwn(content, key) ? copyVisibleAt(position, key, content[key], rest) : undefined;
    if (shown !== undefined) setOwn(copy, key, shown);
  }
  return copy;
}

function plainContent(document: AnyDocument): Dictionary {
  const options = { depopulate: true, flattenMaps: true, transform: false, virtuals: false, getters: false };
  return { ...(document.toObject(options) as Dictionary) };
}

export function fieldsFor(model: AnyModel, fields: OwnerFields): readonly string[] {
  if (isList(fields)) return fields;
  const name = [model.modelName, model.baseModelName].find((key) => key !== undefined && Object.hasOwn(fields, key));
  return name === undefined ? [] : (fields[name] ?? []);
}

function isVirtual(model: AnyModel, field: string): boolean {
  return field !== 'id' && model.schema.pathType(field) === 'virtual';
}

/** What may be shown of a virtual. An alias is hidden if its path is, and a populated virtual shows only ids. */
function visibleVirtual(document: AnyDocument, name: string): unknown {
  const { schema } = document;
  const value: unknown = document.get(name);
  const aliased = aliasedPathOf(schema, name);
  if (aliased !== undefined) return copyVisibleAt(rootOf(schema), aliased, value, [[]]);
  return copyVisible(
    populateOptionsOfVirtual(schema, name) ? idsOf(value) : value,
    { schemas: [], prefix: `${name}.` },
    [[]],
  );
}

function setPath(target: Dictionary, [key = '', ...rest]: readonly string[], value: unknown): void {
  if (rest.length === 0) {
    setOwn(target, key, value);
    return;
  }
  if (!isPlainObject(target[key])) setOwn(target, key, {});
  setPath(target[key] as Dictionary, rest, value);
}

function summaryOf({ model, id, source }: Ref, fields: OwnerFields): Summary {
  const names = fieldsFor(model, fields);
  const paths = names.map((name) => name.split('.'));
  const summary = { id, ...(copyVisible(source, rootOf(model.schema), paths) as Dictionary) };
  for (const name of names) {
    if (isDocument(source) && isVirtual(model, name)) setPath(summary, name.split('.'), visibleVirtual(source, name));
  }
  return Object.assign(summary, { id: jsonId(id) });
}

export function summarise(document: unknown, fields = config().ownerFields): Summary | null {
  const subject = isObject(document) ? recognise(document) : undefined;
  return subject ? summaryOf(subject, fields) : null;
}

/** Loads summaries by subject key, with one query for each model, which reads no more than it has to. */
export async function loadSummaries(
  context: Context,
  subjects: readonly Identity[],
  fields = config().ownerFields,
): Promise<Map<string, Summary | null>> {
  const summaries = new Map<string, Summary | null>();
  await runEach(context, idsByModel(context, subjects), async ([model, ids]) => {
    const family = [model, ...childrenOf(model)];
    const names = family.flatMap((member) => fieldsFor(member, fields));
    // A virtual may be computed from any field, and only by a whole document.
    const whole = family.some((member) => names.some((name) => isVirtual(member, name)));
    const needs = ['_id', ...names.map((name) => name.replace(/\..*/, ''))];
    // Whoever is shown a thing is shown this much of its owner, with or without an actor.
    const options = { needs: whole ? undefined : needs, isJudgedByCaller: () => true };
    const load = (): Promise<Map<string, AnyDocument>> => loadByIds(context, model, ids, options);
    const documents = await (currentScope() ? load() : asLibrary(load));
    for (const [key, document] of documents) summaries.set(key, summarise(document, fields));
  });
  return summaries;
}

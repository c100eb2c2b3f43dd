import type { SchemaType } from 'mongoose';
import { config, type OwnerFields } from './config';
import { type Context, forEach } from './context';
import { idsByModel, loadFrom } from './documents';
import { childrenOf } from './models';
import { type AnyDocument, type AnyModel, type AnySchema, isDocument } from './mongoose';
import { type Identity, recognise, type Ref } from './subjects';
import { type Dictionary, groupBy, isList, isObject, isPlainObject, setOwn } from './values';

/** What JSON may show of a document that is not the subject of the answer: its `id`, and fields that were asked for. */
export type Summary = Dictionary & { id: unknown };

/** A place in a document: the schemas that may describe it, and its path within them. */
interface Place {
  schemas: readonly AnySchema[];
  prefix: string;
}

interface PathFacts extends SchemaType {
  selected?: boolean;
}

function withDiscriminators(schema: AnySchema): AnySchema[] {
  return [schema, ...Object.values<AnySchema>(schema.discriminators ?? {})];
}

function typesAt({ schemas, prefix }: Place, key: string): PathFacts[] {
  return schemas.flatMap((schema) => (schema.path(prefix + key) as PathFacts | undefined) ?? []);
}

function isHidden(type: PathFacts): boolean {
  const element: PathFacts | undefined = type.instance === 'Array' ? type.getEmbeddedSchemaType() : undefined;
  return type.selected === false || element?.selected === false;
}

function placeInside(place: Place, key: string, types: readonly PathFacts[]): Place {
  const schemas = types.flatMap(({ schema }) => (schema ? withDiscriminators(schema) : []));
  return schemas.length > 0 ? { schemas, prefix: '' } : { ...place, prefix: `${place.prefix}${key}.` };
}

/** Copies the `wanted` paths of a value (all of it for an empty path), but no hidden path and no populated document. */
function visible(value: unknown, place: Place, wanted: readonly (readonly string[])[]): unknown {
  const whole = wanted.some((path) => path.length === 0);
  if (isList(value)) return value.map((item) => visible(item, place, wanted));
  if (!isPlainObject(value) && !isDocument(value)) return whole ? value : undefined;
  const populated = place.prefix === '' ? undefined : recognise(value);
  if (populated) return whole ? populated.id : undefined;
  const content = isDocument(value) ? plainContent(value) : value;
  const byKey = groupBy(wanted, ([key]) => key);
  const copy: Dictionary = {};
  for (const key of whole ? Object.keys(content) : (byKey.keys() as Iterable<string>)) {
    const types = typesAt(place, key);
    if (!Object.hasOwn(content, key) || types.some(isHidden)) continue;
    const rest = whole ? [[]] : (byKey.get(key) ?? []).map((path) => path.slice(1));
    const isRef = types.some(refersToModel);
    setOwn(copy, key, visible(isRef ? idsOf(content[key]) : content[key], placeInside(place, key, types), rest));
  }
  return copy;
}

function refersToModel(type: SchemaType): boolean {
  const options = type.getEmbeddedSchemaType()?.options ?? {};
  return Boolean(type.options.ref ?? type.options.refPath ?? options.ref ?? options.refPath);
}

function idsOf(value: unknown): unknown {
  if (isList(value)) return value.map(idsOf);
  return isPlainObject(value) ? value._id : value;
}

function plainContent(document: AnyDocument): Dictionary {
  const options = { depopulate: true, flattenMaps: true, transform: false, virtuals: false, getters: false };
  return { ...(document.toObject(options) as Dictionary) };
}

function fieldsFor(model: AnyModel, fields: OwnerFields): readonly string[] {
  if (isList(fields)) return fields;
  const name = [model.modelName, model.baseModelName].find((key) => key !== undefined && Object.hasOwn(fields, key));
  return name === undefined ? [] : (fields[name] ?? []);
}

function isVirtual(model: AnyModel, field: string): boolean {
  return field !== 'id' && model.schema.pathType(field) === 'virtual';
}

function summaryOf({ model, id, source }: Ref, fields: OwnerFields): Summary {
  const names = fieldsFor(model, fields);
  const place = { schemas: withDiscriminators(model.schema), prefix: '' };
  const paths = names.map((name) => name.split('.'));
  const summary = { id, ...(visible(source, place, paths) as Dictionary) };
  for (const name of names) {
    if (!isDocument(source) || !isVirtual(model, name)) continue;
    setOwn(summary, name, visible(source.get(name), { schemas: [], prefix: `${name}.` }, [[]]));
  }
  return Object.assign(summary, { id });
}

export function summarise(document: unknown, fields = config().ownerFields): Summary | null {
  const subject = isObject(document) ? recognise(document) : undefined;
  return subject ? summaryOf(subject, fields) : null;
}

/** Loads summaries by subject key, with one query for each model, which reads no more than they show. */
export async function loadSummaries(
  context: Context,
  subjects: readonly Identity[],
  fields = config().ownerFields,
): Promise<Map<string, Summary | null>> {
  const summaries = new Map<string, Summary | null>();
  await forEach(context, idsByModel(context, subjects), async ([model, ids]) => {
    const family = [model, ...childrenOf(model)];
    const names = family.flatMap((member) => fieldsFor(member, fields));
    // A virtual may be computed from any field, and only by a whole document.
    const whole = family.some((member) => names.some((name) => isVirtual(member, name)));
    const select = ['_id', ...names.map((name) => name.replace(/\..*/, ''))];
    const documents = await loadFrom(context, model, ids, whole ? {} : { select, lean: true });
    for (const [key, document] of documents) summaries.set(key, summarise(document, fields));
  });
  return summaries;
}

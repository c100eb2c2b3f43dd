// How rules read the paths of the application's schemas.
import type { SchemaType } from 'mongoose';
import type { Context } from '../core/context';
import { storedFields } from '../core/documents';
import { TiesError } from '../core/errors';
import { all, among, any, castStrictly, type Verdict } from '../core/filters';
import { findModel, isModel, typeOf } from '../core/models';
import { type AnyModel, contentOf, isDocument } from '../core/mongoose';
import type { Identity, Ref } from '../core/subjects';
import { describe, type Dictionary, groupBy, isList, isPlainObject, valueAt } from '../core/values';

export function pathOf(model: AnyModel, path: string): SchemaType {
  const type = model.schema.path(path) as SchemaType | undefined;
  if (type) return type;
  throw new TiesError(
    'INVALID_SETUP',
    `An access rule names the path ${describe(path)}, which ${model.modelName} lacks.`,
  );
}

/** The type of one value, for a path that may hold a list of them. */
function valueTypeOf(model: AnyModel, path: string): SchemaType {
  const type = pathOf(model, path);
  return (type.instance === 'Array' ? type.getEmbeddedSchemaType() : undefined) ?? type;
}

/** The model that a path refers to, or the path that names it on each record. */
export function referenceOf(model: AnyModel, path: string): { ref?: string; refPath?: string } {
  const options: Dictionary = { ...pathOf(model, path).options, ...valueTypeOf(model, path).options };
  const { ref, refPath } = options;
  if (typeof refPath === 'string') return { refPath };
  if (refPath === undefined && (ref === undefined || typeof ref === 'string')) return { ref };
  if (isModel(ref)) return { ref: ref.modelName };
  throw new TiesError(
    'INVALID_SETUP',
    `An access rule cannot tell which model ${model.modelName}.${path} refers to. Give its ref or refPath as text.`,
  );
}

/** The values as the path stores them. One that it could not hold is in no record. */
function asStored(model: AnyModel, path: string, values: readonly unknown[]): unknown[] {
  const cast = (list: readonly unknown[]): unknown[] =>
    (castStrictly(model, { [path]: { $in: list } })[path] as { $in: unknown[] }).$in;
  try {
    return cast(values).filter((value) => value != null);
  } catch {
    return values.length > 1 ? values.flatMap((value) => asStored(model, path, [value])) : [];
  }
}

export function holdsOneOf(model: AnyModel, path: string, values: readonly unknown[]): Verdict {
  return among(path, asStored(model, path, values));
}

export function isSet(model: AnyModel, path: string): Verdict {
  const takesText = ['String', 'Mixed'].includes(valueTypeOf(model, path).instance);
  return { [path]: { $nin: takesText ? [null, ''] : [null] } };
}

/** Matches the records whose path refers to one of the subjects. An equal id of another model is not that subject. */
export function refersTo(model: AnyModel, path: string, subjects: readonly Identity[], assumed?: string): Verdict {
  const { ref = assumed, refPath } = referenceOf(model, path);
  const baseOf = (name: string): string => {
    const named = findModel(model.db, name);
    return named ? typeOf(named) : name;
  };
  const verdicts = [...groupBy(subjects, ({ type }) => type)].map(([type, group]) => {
    const names = [type, ...Object.keys(findModel(model.db, type)?.discriminators ?? {})];
    const isOfType = refPath === undefined ? ref !== undefined && baseOf(ref) === type : among(refPath, names);
    return all([
      isOfType,
      holdsOneOf(
        model,
        path,
        group.map(({ id }) => id),
      ),
    ]);
  });
  return any(verdicts);
}

/** A user's value at a path, as it is stored: an unsaved edit must not move her to another client. */
export async function storedValueOf(context: Context, { model, id, source }: Ref, path: string): Promise<unknown> {
  const loaded = isDocument(source)
    ? source.isModified(path) || source.$isDefault(path)
      ? undefined
      : ((source.populated(path) as unknown) ?? valueAt(contentOf(source), path))
    : valueAt(source, path);
  const isWhole = loaded != null && !isPlainObject(loaded) && !isDocument(loaded);
  const value = isWhole ? loaded : valueAt(await storedFields(context, model, id, [path]), path);
  return value === '' || isList(value) || isPlainObject(value) ? undefined : (value ?? undefined);
}

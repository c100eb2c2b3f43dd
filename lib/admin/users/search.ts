import type { SchemaType } from 'mongoose';
import type { AnyModel } from '../../core/mongoose/any-types';
import { isHiddenPath } from '../../core/mongoose/internals';
import { childrenOf } from '../../core/mongoose/models';
import { escapePattern } from '../../core/narrowing/collation';
import { matchAny, matchOneOf, toFilter } from '../../core/narrowing/verdicts';
import { parseId } from '../../core/subjects/ids';
import { type Filter, pathWithParents } from '../../core/values';

/** The type of a path and, if that is a list, of its elements. */
function typesAt(model: AnyModel, path: string): SchemaType[] {
  const type = model.schema.path(path) as SchemaType | undefined;
  return [type, type?.instance === 'Array' ? type.getEmbeddedSchemaType() : undefined].flatMap((found) => found ?? []);
}

/** Whether a field is stored text and not hidden. Searching a hidden field would reveal it, one letter at a time. */
function isSearchable(model: AnyModel, field: string): boolean {
  const paths = pathWithParents(field);
  const types = [model, ...childrenOf(model)].flatMap((member) => paths.flatMap((path) => typesAt(member, path)));
  return typesAt(model, field).at(-1)?.instance === 'String' && !types.some(isHiddenPath);
}

/** Matches the users who have this text in one of the fields, in any letter case, or as their id. */
export function userFilter(model: AnyModel, fields: readonly string[], search: string): Filter {
  if (search === '') return {};
  const pattern = new RegExp(escapePattern(search), 'i');
  const id = parseId(model, search);
  const inFields = fields.filter((field) => isSearchable(model, field)).map((field) => ({ [field]: pattern }));
  return toFilter(matchAny([...inFields, matchOneOf('_id', id === undefined ? [] : [id])]));
}

import { type AnyQuery, unskippable } from './mongoose';
import { setTag } from './tags';
import { isObject, isPlainObject, toList } from './values';

export const DOCUMENT_OPERATIONS = [
  'find',
  'findOne',
  'findOneAndUpdate',
  'findOneAndReplace',
  'findOneAndDelete',
] as const;

/** The post hook that lets lean results be recognised as documents of their model. */
export const tagLeanResults = unskippable(function (this: AnyQuery, result: unknown): void {
  if (!this.mongooseOptions().lean) return;
  const { model } = this;
  const rows = this.getOptions().includeResultMetadata && isObject(result) ? result.value : result;
  for (const row of toList(rows)) {
    if (isPlainObject(row) && row._id != null) setTag(row, { model, id: row._id });
  }
});

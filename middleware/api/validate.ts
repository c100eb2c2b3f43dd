import Joi from 'joi';
import { TiesError } from '../../lib/core/errors';
import { type Dictionary, groupBy, isPlainObject } from '../../lib/core/values';

/** An id as text or as a number. An integer too large for JSON to hold exactly must be sent as text. */
export const idField = Joi.alternatives(Joi.string(), Joi.number().strict()).messages({
  'alternatives.types': '{{#label}} must be one id, as text or a number',
});

export const booleanField = Joi.boolean().truthy(1, '1').falsy(0, '0');

/** The query parameters of a page. Their values are checked later, by `readPageSize` and `readCursor`. */
export const PAGE_QUERY = Joi.object<Dictionary>({ limit: Joi.string(), after: Joi.string() });

/** Validates a body or a query. Unknown fields are refused, or a misspelt `owner_type` would mean the default type. */
export function validate<Fields>(schema: Joi.ObjectSchema<Fields>, input: unknown): Fields {
  const result = schema.label('body').validate(isPlainObject(input) ? { ...input } : input, { abortEarly: false });
  if (!result.error) return result.value;
  const problems = groupBy(result.error.details, ({ path }) => String(path[0] ?? 'body'));
  const errors = Object.fromEntries(
    Array.from(problems, ([field, details]) => [field, details.map(({ message }) => message)]),
  );
  throw new TiesError('INVALID_INPUT', `${result.error.details[0]?.message ?? 'The request is not valid'}.`, {
    errors,
  });
}

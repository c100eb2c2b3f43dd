import Joi from 'joi';
import { TiesError } from '../../lib/core/errors';
import { type Dictionary, groupBy, isPlainObject } from '../../lib/core/values';

/** An integer that JSON could not hold exactly is refused here; as text it is exact. */
export const idField = Joi.alternatives(Joi.string(), Joi.number().strict()).messages({
  'alternatives.types': '{{#label}} must be one id, as text or a number',
});

export const booleanField = Joi.boolean().truthy(1, '1').falsy(0, '0');

/** The library's own readers judge the values. */
export const PAGE_QUERY = Joi.object<Dictionary>({ limit: Joi.string(), after: Joi.string() });

/** Refuses unknown fields too: a misspelt `owner_type` would otherwise mean the default type. */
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

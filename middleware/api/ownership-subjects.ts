// Reads the `x_type` and `x_id` pairs of the ownership routes.
import Joi from 'joi';
import { config } from '../../lib/core/config';
import { fieldError, hasCode, notFound } from '../../lib/core/errors';
import type { AnyModel } from '../../lib/core/mongoose/any-types';
import { loadById, ONLY_ID } from '../../lib/core/subjects/load-documents';
import { recognise, type Ref, ref } from '../../lib/core/subjects/refs';
import { describeValue, type Dictionary } from '../../lib/core/values';
import { readBody } from './body';
import type { ApiCall } from './router';
import { idField, validate } from './validate';

export type Part = 'ownable' | 'owner' | 'from_owner' | 'to_owner';

function fits({ registry }: ApiCall, part: string, model: AnyModel): boolean {
  return part === 'ownable' ? registry.isOwnable(model) : registry.isOwner(model);
}

export function modelIn(call: ApiCall, fields: Dictionary, part: Part): AnyModel {
  const field = `${part}_type`;
  const name = (fields[field] as string | undefined) ?? config().ownerModel;
  const model = call.registry.resolve(name, (candidate) => fits(call, part, candidate));
  if (model) return model;
  throw fieldError(
    field,
    `${describeValue(name)} is not ${part === 'ownable' ? 'an ownable type' : 'a type of owner'}.`,
  );
}

export function subjectIn(call: ApiCall, fields: Dictionary, part: Part): Ref {
  const model = modelIn(call, fields, part);
  try {
    return ref(model, fields[`${part}_id`]);
  } catch (error) {
    throw hasCode(error, 'INVALID_ID') ? fieldError(`${part}_id`, error.message, error.code) : error;
  }
}

/** Makes a reader for a body that holds just these pairs. An owner's type may be left out. */
export function bodyOf<Name extends Part>(...parts: Name[]): (call: ApiCall) => Promise<Record<Name, Ref>> {
  const schema = Joi.object<Dictionary>(
    Object.fromEntries(
      parts.flatMap((part): [string, Joi.Schema][] => [
        [`${part}_id`, idField.required()],
        [`${part}_type`, part === 'ownable' ? Joi.string().required() : Joi.string().empty(null)],
      ]),
    ),
  );
  return async (call) => {
    const fields = validate(schema, await readBody(call.req, call.res));
    return Object.fromEntries(parts.map((part) => [part, subjectIn(call, fields, part)])) as Record<Name, Ref>;
  };
}

/**
 * Throws 404 unless each subject exists and can play its part. Under a base model's name, only some discriminators may
 * be able to.
 */
export async function assertExist(call: ApiCall, subjects: Partial<Record<Part, Ref>>): Promise<void> {
  for (const [part, { model, type, id }] of Object.entries(subjects)) {
    const document = await loadById(call.context, model, id, ONLY_ID);
    const found = document && recognise(document);
    if (!found || !fits(call, part, found.model)) throw notFound(call.registry.publicName(type));
  }
}

import { TiesError } from '../core/errors';
import type { AnyModel } from '../core/mongoose/any-types';
import { baseWhileCompiling } from '../core/mongoose/internals/compiling';
import { SchemaSetting } from '../core/mongoose/schema-settings';
import { ANONYMOUS, AUTHENTICATED } from './rows';

/** Marks a model whose documents, such as links or visitors, hold roles without being signed in. */
export const GUEST = new SchemaSetting<boolean>('guest');

/** The role that comes with being a document of this model, or without a model, with being nobody. */
export function baseRoleOf(model: AnyModel | undefined): string {
  return !model || GUEST.ofModel(model) ? ANONYMOUS : AUTHENTICATED;
}

/** A `ref()` to the base model does not tell which discriminator it names, so they all have to agree. */
export function assertGuestLikeBase(model: AnyModel): void {
  const base = baseWhileCompiling(model);
  if (!base || baseRoleOf(base) === baseRoleOf(model)) return;
  throw new TiesError(
    'INVALID_SETUP',
    `${model.modelName} and its base model ${base.modelName} differ in the option "guest" of hasRoles. Give guests a model of their own.`,
  );
}

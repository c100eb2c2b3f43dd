// Who may use each route of `flagRouter()`.
import { assertWithinLimits } from '../core/actor';
import { notFound, refusal } from '../core/errors';
import type { AnyModel } from '../core/mongoose/any-types';
import { parseId } from '../core/subjects/ids';
import { loadById, ONLY_ID } from '../core/subjects/load-documents';
import { readSubject } from '../core/subjects/read-subjects';
import { Ref } from '../core/subjects/refs';
import { countPath } from '../flags/counters/schema-paths';
import { FLAGABLE } from '../flags/flag-types/in-code';
import { loadHidden } from '../policies/fields/hidden-paths';
import { canTellTypesApart, flaggableAmong } from '../policies/flagging';
import { Judge } from '../policies/judge';
import { assertMay, may, type RouterRequester } from './access';

/** The target that a route names. */
interface Located {
  target: Ref;
  exists: boolean;
  /** Whether it exists and its model's policy, if any, lets the user flag it. */
  visible: boolean;
}

/** For a route that names no type, it is enough that she may set one of those that are served. */
async function policyLetsFlag(requester: RouterRequester, target: Ref, types: readonly string[]): Promise<boolean> {
  for (const type of canTellTypesApart(target.model) ? types : types.slice(0, 1))
    if ((await flaggableAmong(requester, target.model, [target], type)).length > 0) return true;
  return false;
}

/** @param types The type that the route names, or else all that are served. */
export async function locateTarget(
  requester: RouterRequester,
  model: AnyModel,
  idText: unknown,
  types: readonly string[],
): Promise<Located> {
  const id = parseId(model, idText);
  if (id === undefined) throw notFound(model.modelName);
  const document = await loadById(requester.context, model, id, ONLY_ID);
  const target = document && readSubject(document, 'target');
  // Only some of a base model's discriminators may be flagable.
  if (!target || !FLAGABLE.ofModel(target.model)) return { target: new Ref(model, id), exists: false, visible: false };
  return { target, exists: true, visible: await policyLetsFlag(requester, target, types) };
}

/**
 * By default a hidden target is 404 like a missing one, so that a refusal does not reveal which ids exist. A refusal by
 * the application's `authorize` is 403.
 */
export async function assertMayReach(
  requester: RouterRequester,
  action: 'flag' | 'viewFlags',
  { target, exists, visible }: Located,
  model: AnyModel,
  type?: string,
): Promise<void> {
  assertWithinLimits(action === 'flag' ? 'flag' : 'view', model);
  const allowed = await may(requester, action, { target, type, allowedByDefault: visible });
  if (!allowed && requester.authorize) throw refusal(requester.user, { action });
  if (!allowed || !exists) throw notFound(model.modelName);
}

/** A user may take back her own flag, even from a target that she can no longer see. */
export function assertMayUnflag(requester: RouterRequester, target: Ref, type: string): Promise<void> {
  return assertMay(requester, 'unflag', { target, type, allowedByDefault: true });
}

export function assertMayListOwnFlags(requester: RouterRequester, model: AnyModel, type: string): Promise<void> {
  assertWithinLimits('view', model);
  return assertMay(requester, 'viewFlags', { type, allowedByDefault: true });
}

/** Tells whether a field rule hides one of a target's counters from the user. Its count is then not shown either. */
export function loadHiddenCounts(
  requester: RouterRequester,
  target: Ref,
  types: readonly string[],
): Promise<(target: Ref, path: string) => boolean> {
  return loadHidden(() => new Judge(requester), [target], types.map(countPath));
}

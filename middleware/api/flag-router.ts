import type { Router } from 'express';
import { fieldError, notFound, refusal } from '../../lib/core/errors';
import type { AnyModel } from '../../lib/core/mongoose/any-types';
import { parseId } from '../../lib/core/subjects/ids';
import { loadById } from '../../lib/core/subjects/load-documents';
import { readSubject } from '../../lib/core/subjects/read-subjects';
import { Ref } from '../../lib/core/subjects/refs';
import { checkOptions } from '../../lib/core/validation/check-options';
import { describeValue } from '../../lib/core/values';
import { DEFAULT_TYPES, PUBLIC_TYPES } from '../../lib/flags/flag-types/definition';
import { FLAGABLE } from '../../lib/flags/flag-types/in-code';
import { requireFlagType } from '../../lib/flags/flag-types/lookup';
import { declaredTypeNames, someTypeNames } from '../../lib/flags/flag-types/plugin-options';
import { flagCount } from '../../lib/flags/read';
import { pageOfFlags } from '../../lib/flags/record-queries';
import { loadStates } from '../../lib/flags/states';
import { flag, unflag } from '../../lib/flags/write';
import { isAllowed } from '../../lib/policies/decide';
import { judgingModelOf, rulesOf } from '../../lib/policies/policy';
import { pageAsJson, recordAsJson } from './answers';
import { readBody } from './body';
import { type ApiCall, apiRouter, assertMay, ROUTER_OPTIONS, type RouterAction, type RouterOptions } from './router';
import { PAGE_QUERY, validate } from './validate';

/** What {@link flagRouter} takes. */
export interface FlagRouterOptions extends RouterOptions {
  /** The types that it serves. The six default types when left out. */
  types?: readonly string[];
}

interface FlagCall extends ApiCall {
  settings: FlagRouterOptions & { types: readonly string[] };
}

/** The target that a route names. */
interface Located {
  target: Ref;
  exists: boolean;
  /** Whether it exists and its model's policy, if any, lets the user flag it. */
  visible: boolean;
}

function modelOf({ req, registry }: FlagCall): AnyModel {
  const model = registry.resolve(String(req.params.model), (candidate) => FLAGABLE.ofModel(candidate) !== undefined);
  if (!model) throw notFound('model');
  return model;
}

async function typeOf({ req, context, settings }: FlagCall): Promise<string> {
  const { name } = await requireFlagType(context, req.params.type);
  if (settings.types.includes(name)) return name;
  throw fieldError('type', `The flag ${describeValue(name)} is not served here.`, 'FLAG_NOT_ALLOWED');
}

async function locate(call: FlagCall): Promise<Located> {
  const model = modelOf(call);
  const id = parseId(model, call.req.params.id);
  if (id === undefined) throw notFound(model.modelName);
  const document = await loadById(call.context, model, id, { select: '_id', lean: true });
  const target = document && readSubject(document, 'target');
  // Only some of a base model's discriminators may be flagable.
  if (!target || !FLAGABLE.ofModel(target.model)) return { target: new Ref(model, id), exists: false, visible: false };
  const rules = rulesOf(judgingModelOf(target.model));
  const action = ['flag', 'view'].find((name) => rules?.has(name));
  return { target, exists: true, visible: !rules || (action !== undefined && (await isAllowed(call, action, target))) };
}

/** A hidden target and a missing one get the same answer. */
async function reach(call: FlagCall, action: RouterAction, type?: string): Promise<Ref> {
  const { target, exists, visible } = await locate(call);
  const allowed = await call.may(action, { target, type, allowedByDefault: visible });
  if (!allowed && call.settings.authorize) throw refusal(call.user, { action });
  if (!allowed || !exists) throw notFound(modelOf(call).modelName);
  return target;
}

async function countOf(target: Ref, type: string): Promise<{ count?: number }> {
  return PUBLIC_TYPES.includes(type) ? { count: await flagCount(target, type) } : {};
}

/** Nothing is taken from the body, here or in clearing, but a bad one is refused as on every other route. */
async function answerSet(call: FlagCall): Promise<object> {
  await readBody(call.req, call.res);
  const type = await typeOf(call);
  const target = await reach(call, 'flag', type);
  await flag(call.user, target, type);
  return { data: { ...(await countOf(target, type)), flagged: true } };
}

async function answerClear(call: FlagCall): Promise<object> {
  await readBody(call.req, call.res);
  const type = await typeOf(call);
  const { target, visible } = await locate(call);
  await assertMay(call, 'unflag', { target, type, allowedByDefault: true });
  await unflag(call.user, target, type);
  return { data: { ...(visible && (await countOf(target, type))), flagged: false } };
}

async function answerStates(call: FlagCall): Promise<object> {
  const target = await reach(call, 'viewFlags');
  const types = PUBLIC_TYPES.filter((type) => call.settings.types.includes(type));
  const statesOf = await loadStates(call.context.connection, call.user, [target], types);
  return { data: statesOf(target) };
}

async function answerMine(call: FlagCall): Promise<object> {
  const model = modelOf(call);
  const type = await typeOf(call);
  const page = validate(PAGE_QUERY, call.req.query);
  await assertMay(call, 'viewFlags', { type, allowedByDefault: true });
  return pageAsJson(await pageOfFlags(call.context, call.user, type, model, page), (record) =>
    recordAsJson(call, record),
  );
}

/** The REST routes with which the current user sets, clears and reads flags. */
export function flagRouter(options?: FlagRouterOptions): Router {
  const checked = checkOptions('flagRouter()', options, { ...ROUTER_OPTIONS, types: someTypeNames });
  const settings = { ...checked, types: declaredTypeNames('flagRouter()', checked.types ?? [...DEFAULT_TYPES.keys()]) };
  return apiRouter(checked, (router, route) => {
    const answering = (answer: (call: FlagCall) => Promise<object>): ReturnType<typeof route> =>
      route((call) => answer({ ...call, settings }));
    router.get('/mine/:model/:type', answering(answerMine));
    router.get('/:model/:id', answering(answerStates));
    router.route('/:model/:id/:type').put(answering(answerSet)).delete(answering(answerClear));
  });
}

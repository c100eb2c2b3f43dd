import type { Router } from 'express';
import { fieldError, notFound } from '../../lib/core/errors';
import type { AnyModel } from '../../lib/core/mongoose/any-types';
import type { FlagName } from '../../lib/core/names';
import type { Ref } from '../../lib/core/subjects/refs';
import { checkOptions } from '../../lib/core/validation/check-options';
import { describeValue } from '../../lib/core/values';
import { countPath } from '../../lib/flags/counters/schema-paths';
import { DEFAULT_TYPES, PUBLIC_TYPES } from '../../lib/flags/flag-types/definition';
import { FLAGABLE } from '../../lib/flags/flag-types/in-code';
import { requireFlagType } from '../../lib/flags/flag-types/lookup';
import { declaredTypeNames, someTypeNames } from '../../lib/flags/flag-types/plugin-options';
import { flagCount } from '../../lib/flags/read';
import { pageOfFlags } from '../../lib/flags/record-queries';
import { loadStates } from '../../lib/flags/states';
import { flag, unflag } from '../../lib/flags/write';
import {
  assertMayListOwnFlags,
  assertMayReach,
  assertMayUnflag,
  loadHiddenCounts,
  locateTarget,
} from '../../lib/routers/flag-access';
import { pageAsJson, recordAsJson } from './answers';
import { readBody } from './body';
import { type ApiCall, apiRouter, ROUTER_OPTIONS, type RouterOptions } from './router';
import { PAGE_QUERY, validate } from './validate';

/** Which flag types the routes serve, and who may use them. */
export interface FlagRouterOptions extends RouterOptions {
  /** The types that it serves. The six default types when left out. */
  types?: readonly FlagName[];
}

interface FlagCall extends ApiCall {
  servedTypes: readonly string[];
}

function modelInPath({ req, registry }: FlagCall): AnyModel {
  const model = registry.resolve(String(req.params.model), (candidate) => FLAGABLE.ofModel(candidate) !== undefined);
  if (!model) throw notFound('model');
  return model;
}

async function typeInPath({ req, context, servedTypes }: FlagCall): Promise<string> {
  const { name } = await requireFlagType(context, req.params.type);
  if (servedTypes.includes(name)) return name;
  throw fieldError('type', `The flag ${describeValue(name)} is not served here.`, 'FLAG_NOT_ALLOWED');
}

async function targetInPath(call: FlagCall, action: 'flag' | 'viewFlags', type?: string): Promise<Ref> {
  const model = modelInPath(call);
  const located = await locateTarget(call, model, call.req.params.id, type ? [type] : call.servedTypes);
  await assertMayReach(call, action, located, model, type);
  return located.target;
}

async function countOf(call: FlagCall, target: Ref, type: string): Promise<{ count?: number }> {
  if (!PUBLIC_TYPES.includes(type)) return {};
  const isHidden = await loadHiddenCounts(call, target, [type]);
  return isHidden(target, countPath(type)) ? {} : { count: await flagCount(target, type) };
}

/** The body is not used, here or in `answerClear`, but one that is not JSON is refused as on every other route. */
async function answerSet(call: FlagCall): Promise<object> {
  await readBody(call.req, call.res);
  const type = await typeInPath(call);
  const target = await targetInPath(call, 'flag', type);
  await flag(call.user, target, type);
  return { data: { ...(await countOf(call, target, type)), flagged: true } };
}

async function answerClear(call: FlagCall): Promise<object> {
  await readBody(call.req, call.res);
  const type = await typeInPath(call);
  const { target, visible } = await locateTarget(call, modelInPath(call), call.req.params.id, [type]);
  await assertMayUnflag(call, target, type);
  await unflag(call.user, target, type);
  return { data: { ...(visible && (await countOf(call, target, type))), flagged: false } };
}

async function answerStates(call: FlagCall): Promise<object> {
  const target = await targetInPath(call, 'viewFlags');
  const types = PUBLIC_TYPES.filter((type) => call.servedTypes.includes(type));
  const isHidden = await loadHiddenCounts(call, target, types);
  const statesOf = await loadStates(call.context.connection, call.user, [target], types, isHidden);
  return { data: statesOf(target) };
}

async function answerMine(call: FlagCall): Promise<object> {
  const model = modelInPath(call);
  const type = await typeInPath(call);
  const page = validate(PAGE_QUERY, call.req.query);
  await assertMayListOwnFlags(call, model, type);
  return pageAsJson(await pageOfFlags(call.context, call.user, type, model, page), (record) =>
    recordAsJson(call, record),
  );
}

/** The REST routes with which the current user sets, clears and reads flags. */
export function flagRouter(options?: FlagRouterOptions): Router {
  const checked = checkOptions('flagRouter()', options, { ...ROUTER_OPTIONS, types: someTypeNames });
  const servedTypes = declaredTypeNames('flagRouter()', checked.types ?? [...DEFAULT_TYPES.keys()]);
  return apiRouter(checked, (router, route) => {
    const answering = (answer: (call: FlagCall) => Promise<object>): ReturnType<typeof route> =>
      route((call) => answer({ ...call, servedTypes }));
    router.get('/mine/:model/:type', answering(answerMine));
    router.get('/:model/:id', answering(answerStates));
    router.route('/:model/:id/:type').put(answering(answerSet)).delete(answering(answerClear));
  });
}

import type { Router } from 'express';
import Joi from 'joi';
import { storedTypeOf } from '../../lib/core/mongoose/models';
import { loadSummaries } from '../../lib/core/subjects/owner-fields';
import { typeAndId } from '../../lib/core/subjects/row-fields';
import { checkOptions } from '../../lib/core/validation/check-options';
import { aBoolean } from '../../lib/core/validation/expectations';
import { isOwner } from '../../lib/ownership/read';
import { pageOfRecords } from '../../lib/ownership/record-pages';
import { ownersOf } from '../../lib/ownership/who-owns-what';
import { give, removeOwnership, revokeOwnership, transfer } from '../../lib/ownership/write';
import {
  assertMayCheck,
  assertMayGive,
  assertMayRemove,
  assertMaySeeOwner,
  assertMayTransfer,
  fieldsHiddenFrom,
  ownerToList,
} from '../../lib/routers/ownership-access';
import { pageAsJson, recordAsJson } from './answers';
import { assertExist, bodyOf, modelIn, subjectIn } from './ownership-subjects';
import { addRegistryRoutes } from './registry-routes';
import { type ApiCall, apiRouter, ROUTER_OPTIONS, type RouterOptions } from './router';
import { booleanField, PAGE_QUERY, validate } from './validate';

/** Who may use the ownership routes, and what an owner may do there herself. */
export interface OwnershipRouterOptions extends RouterOptions {
  /** Lets an owner transfer what she owns. The receiver is not asked. */
  ownerTransfers?: boolean;
  /** Lets an owner end her own ownership, after which she passes `rule.not(rule.owner())`. On unless `strict` is. */
  ownerRemoves?: boolean;
}

const readThing = bodyOf('ownable');
const readPair = bodyOf('owner', 'ownable');
const readTransfer = bodyOf('from_owner', 'to_owner', 'ownable');

const LIST = PAGE_QUERY.keys({
  owner_id: Joi.string(),
  owner_type: Joi.string(),
  ownable_id: Joi.string(),
  ownable_type: Joi.string().when('ownable_id', { is: Joi.exist(), then: Joi.required() }),
  is_current: booleanField,
});

async function answerGive(call: ApiCall): Promise<object> {
  const { owner, ownable } = await readPair(call);
  await assertMayGive(call, owner, ownable);
  await assertExist(call, { owner, ownable });
  const { record } = await give(owner, ownable, { by: call.user });
  return { message: 'Ownership given.', data: recordAsJson(call, record) };
}

async function answerTransfer(call: ApiCall, ownerTransfers: boolean): Promise<object> {
  const { from_owner: from, to_owner: to, ownable } = await readTransfer(call);
  await assertMayTransfer(call, { from, to, ownable }, ownerTransfers);
  await assertExist(call, { from_owner: from, to_owner: to, ownable });
  return {
    message: 'Ownership transferred.',
    data: recordAsJson(call, await transfer(from, to, ownable, { by: call.user })),
  };
}

async function answerRemove(call: ApiCall, ownerRemoves?: boolean): Promise<object> {
  const { user } = call;
  const { ownable } = await readThing(call);
  const asOwner = (await assertMayRemove(call, ownable, ownerRemoves)) === 'own';
  await assertExist(call, { ownable });
  // An owner may have lost it since the check, and must not end her successor's ownership.
  const success = await (asOwner
    ? revokeOwnership(user, ownable, { by: user })
    : removeOwnership(ownable, { by: user }));
  return { message: success ? 'Ownership removed.' : 'There was no ownership to remove.', success };
}

async function answerCheck(call: ApiCall): Promise<object> {
  const { owner, ownable } = await readPair(call);
  await assertMayCheck(call, owner, ownable);
  return { owns: await isOwner(owner, ownable) };
}

async function answerCurrent(call: ApiCall): Promise<object> {
  const { ownable } = await readThing(call);
  const owner = (await ownersOf(call.context, [ownable])).get(ownable.key);
  await assertMaySeeOwner(call, ownable, owner);
  const [data = null] = (await loadSummaries(call.context, owner ? [owner] : [])).values();
  return { data };
}

async function answerList(call: ApiCall): Promise<object> {
  const fields = validate(LIST, call.req.query);
  const [owner_type, ownable_type] = (['owner', 'ownable'] as const).map((part) =>
    fields[`${part}_type`] === undefined ? undefined : storedTypeOf(modelIn(call, fields, part)),
  );
  const [named, ownable] = (['owner', 'ownable'] as const).map((part) =>
    fields[`${part}_id`] === undefined ? undefined : subjectIn(call, fields, part),
  );
  const owner = await ownerToList(call, { owner: named, ownerType: owner_type, ownable });
  const is_current = fields.is_current as boolean | undefined;
  const wanted = {
    owner_type,
    ...(owner && typeAndId('owner', owner)),
    ownable_type,
    ownable_id: ownable?.id,
    is_current,
  };
  const hidden = await fieldsHiddenFrom(call);
  const page = await pageOfRecords(call.context, wanted, fields);
  return pageAsJson(page, (record) => recordAsJson(call, { ...record, ...hidden }));
}

/** The REST routes for ownerships and for the registry of ownable models. They are closed by default. */
export function ownershipRouter(options?: OwnershipRouterOptions): Router {
  const checked = checkOptions('ownershipRouter()', options, {
    ...ROUTER_OPTIONS,
    ownerTransfers: aBoolean,
    ownerRemoves: aBoolean,
  });
  return apiRouter(checked, (router, route) => {
    router.get('/ownerships', route(answerList));
    router.post('/ownerships/give', route(answerGive, 201));
    router.post(
      '/ownerships/transfer',
      route((call) => answerTransfer(call, checked.ownerTransfers ?? false)),
    );
    router.post(
      '/ownerships/remove',
      route((call) => answerRemove(call, checked.ownerRemoves)),
    );
    router.post('/ownerships/check', route(answerCheck));
    router.post('/ownerships/current', route(answerCurrent));
    addRegistryRoutes(router, route);
  });
}

import type { Router } from 'express';
import Joi from 'joi';
import { refusal } from '../../lib/core/errors';
import { storedTypeOf } from '../../lib/core/mongoose/models';
import { loadSummaries } from '../../lib/core/subjects/owner-fields';
import { type Ref, subjectKey } from '../../lib/core/subjects/refs';
import { typeAndId } from '../../lib/core/subjects/row-fields';
import { checkOptions } from '../../lib/core/validation/check-options';
import { aBoolean } from '../../lib/core/validation/expectations';
import { isOwner } from '../../lib/ownership/read';
import { pageOfRecords } from '../../lib/ownership/record-pages';
import { ownersOf } from '../../lib/ownership/who-owns-what';
import { give, removeOwnership, revokeOwnership, transfer } from '../../lib/ownership/write';
import { pageAsJson, recordAsJson } from './answers';
import { assertExist, bodyOf, modelIn, subjectIn } from './ownership-subjects';
import { addRegistryRoutes } from './registry-routes';
import { type ApiCall, apiRouter, assertMay, hasAnyPermission, ROUTER_OPTIONS, type RouterOptions } from './router';
import { booleanField, PAGE_QUERY, validate } from './validate';

/** What {@link ownershipRouter} takes. */
export interface OwnershipRouterOptions extends RouterOptions {
  /** Lets an owner transfer what she owns. The receiver is not asked. */
  ownerTransfers?: boolean;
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

const administers = (call: ApiCall): Promise<boolean> => hasAnyPermission(call, 'administer_ownerships');
const seesAll = (call: ApiCall): Promise<boolean> => hasAnyPermission(call, 'administer_ownerships', 'view_ownerships');

async function answerGive(call: ApiCall): Promise<object> {
  const { owner, ownable } = await readPair(call);
  await assertMay(call, 'give', { owner, ownable, allowedByDefault: await administers(call) });
  await assertExist(call, { owner, ownable });
  const { record } = await give(owner, ownable, { by: call.user });
  return { message: 'Ownership given.', data: recordAsJson(call, record) };
}

async function answerTransfer(call: ApiCall, ownerTransfers: boolean): Promise<object> {
  const { from_owner: from, to_owner: to, ownable } = await readTransfer(call);
  const allowedByDefault =
    (await administers(call)) || (ownerTransfers && from.key === call.user.key && (await isOwner(from, ownable)));
  await assertMay(call, 'transfer', { from, to, ownable, allowedByDefault });
  await assertExist(call, { from_owner: from, to_owner: to, ownable });
  return {
    message: 'Ownership transferred.',
    data: recordAsJson(call, await transfer(from, to, ownable, { by: call.user })),
  };
}

async function answerRemove(call: ApiCall): Promise<object> {
  const { user } = call;
  const { ownable } = await readThing(call);
  const isAdministrator = await administers(call);
  const asOwner = !isAdministrator && (await isOwner(user, ownable));
  await assertMay(call, 'remove', { ownable, allowedByDefault: isAdministrator || asOwner });
  await assertExist(call, { ownable });
  // An owner may have lost it since the check, and must not end her successor's ownership.
  const success = await (asOwner
    ? revokeOwnership(user, ownable, { by: user })
    : removeOwnership(ownable, { by: user }));
  return { message: success ? 'Ownership removed.' : 'There was no ownership to remove.', success };
}

async function answerCheck(call: ApiCall): Promise<object> {
  const { owner, ownable } = await readPair(call);
  await assertMay(call, 'check', {
    owner,
    ownable,
    allowedByDefault: owner.key === call.user.key || (await seesAll(call)),
  });
  return { owns: await isOwner(owner, ownable) };
}

async function answerCurrent(call: ApiCall): Promise<object> {
  const { ownable } = await readThing(call);
  const owner = (await ownersOf(call.context, [ownable])).get(ownable.key);
  const asksAboutOwn = owner !== undefined && subjectKey(owner) === call.user.key;
  await assertMay(call, 'current', { ownable, allowedByDefault: asksAboutOwn || (await seesAll(call)) });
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
  const mayList = async (owner?: Ref): Promise<boolean> =>
    call.may('list', { owner, ownable, allowedByDefault: owner?.key === call.user.key || (await seesAll(call)) });

  // Whoever may not see everyone's records, and names no owner, is asking for her own.
  let owner = named;
  if (!(await mayList(owner))) {
    owner = call.user;
    if (named || (owner_type ?? owner.type) !== owner.type || !(await mayList(owner)))
      throw refusal(call.user, { action: 'list' });
  }
  const is_current = fields.is_current as boolean | undefined;
  const wanted = {
    owner_type,
    ...(owner && typeAndId('owner', owner)),
    ownable_type,
    ownable_id: ownable?.id,
    is_current,
  };
  return pageAsJson(await pageOfRecords(call.context, wanted, fields), (record) => recordAsJson(call, record));
}

/** The REST routes for ownerships and for the registry of ownable models. They are closed by default. */
export function ownershipRouter(options?: OwnershipRouterOptions): Router {
  const checked = checkOptions('ownershipRouter()', options, { ...ROUTER_OPTIONS, ownerTransfers: aBoolean });
  return apiRouter(checked, (router, route) => {
    router.get('/ownerships', route(answerList));
    router.post('/ownerships/give', route(answerGive, 201));
    router.post(
      '/ownerships/transfer',
      route((call) => answerTransfer(call, checked.ownerTransfers ?? false)),
    );
    router.post('/ownerships/remove', route(answerRemove));
    router.post('/ownerships/check', route(answerCheck));
    router.post('/ownerships/current', route(answerCurrent));
    addRegistryRoutes(router, route);
  });
}

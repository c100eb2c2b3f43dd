// Who may use each route of `ownershipRouter()`.
import { assertWithinLimits } from '../core/actor';
import { config } from '../core/config';
import { refusal } from '../core/errors';
import type { OwnershipRecord } from '../core/record-types';
import { type Identity, type Ref, subjectKey } from '../core/subjects/refs';
import { isOwner } from '../ownership/read';
import { assertMay, may, type RouterRequester } from './access';

async function hasAnyPermission({ context, user, loadGrants }: RouterRequester, ids: string[]): Promise<boolean> {
  const held = await loadGrants(context, user);
  return ids.some((id) => held.hasPermission(id));
}

function managesOwnerships(requester: RouterRequester): Promise<boolean> {
  return hasAnyPermission(requester, ['administer_ownerships']);
}

/** Everyone may ask about her own ownerships. Those of other owners need a permission. */
async function seesOwnershipsOf(requester: RouterRequester, owner: Identity | undefined): Promise<boolean> {
  if (owner && subjectKey(owner) === requester.user.key) return true;
  return seesAllOwnerships(requester);
}

function seesAllOwnerships(requester: RouterRequester): Promise<boolean> {
  return hasAnyPermission(requester, ['administer_ownerships', 'view_ownerships']);
}

/** Who ended an ownership, and why, is a note for the staff. Under strict mode a former owner is not shown it. */
export async function fieldsHiddenFrom(requester: RouterRequester): Promise<Partial<OwnershipRecord>> {
  if (!config().strict || (await seesAllOwnerships(requester))) return {};
  return { ended_by_type: null, ended_by_id: null, ended_meta: null };
}

export async function assertMayManageModels(requester: RouterRequester): Promise<void> {
  assertWithinLimits('transfer', requester.user.model);
  await assertMay(requester, 'manageModels', { allowedByDefault: await managesOwnerships(requester) });
}

export async function assertMayGive(requester: RouterRequester, owner: Ref, ownable: Ref): Promise<void> {
  await assertMay(requester, 'give', { owner, ownable, allowedByDefault: await managesOwnerships(requester) });
}

export async function assertMayTransfer(
  requester: RouterRequester,
  { from, to, ownable }: Record<'from' | 'to' | 'ownable', Ref>,
  ownerTransfers: boolean,
): Promise<void> {
  const allowedByDefault =
    (await managesOwnerships(requester)) ||
    (ownerTransfers && from.key === requester.user.key && (await isOwner(from, ownable)));
  await assertMay(requester, 'transfer', { from, to, ownable, allowedByDefault });
}

/** Tells whose ownership of the thing the requester may end: that of any owner, or only her own. */
export async function assertMayRemove(
  requester: RouterRequester,
  ownable: Ref,
  ownerRemoves = !config().strict,
): Promise<'any' | 'own'> {
  const manages = await managesOwnerships(requester);
  const asOwner = !manages && (await isOwner(requester.user, ownable));
  await assertMay(requester, 'remove', { ownable, allowedByDefault: manages || (asOwner && ownerRemoves) });
  return asOwner ? 'own' : 'any';
}

export async function assertMayCheck(requester: RouterRequester, owner: Ref, ownable: Ref): Promise<void> {
  assertWithinLimits('view', ownable.model);
  await assertMay(requester, 'check', { owner, ownable, allowedByDefault: await seesOwnershipsOf(requester, owner) });
}

export async function assertMaySeeOwner(requester: RouterRequester, ownable: Ref, owner?: Identity): Promise<void> {
  assertWithinLimits('view', ownable.model);
  await assertMay(requester, 'current', { ownable, allowedByDefault: await seesOwnershipsOf(requester, owner) });
}

/**
 * The owner whose records `GET /ownerships` returns, or `undefined` for all owners. A requester who names no owner and
 * may not see everyone's records gets her own.
 */
export async function ownerToList(
  requester: RouterRequester,
  asked: { owner?: Ref; ownerType?: string; ownable?: Ref },
): Promise<Ref | undefined> {
  const { user } = requester;
  assertWithinLimits('view', (asked.ownable ?? user).model);
  const mayList = async (owner?: Ref): Promise<boolean> =>
    may(requester, 'list', {
      owner,
      ownable: asked.ownable,
      allowedByDefault: await seesOwnershipsOf(requester, owner),
    });
  if (await mayList(asked.owner)) return asked.owner;
  const couldMeanHerself = !asked.owner && (asked.ownerType ?? user.type) === user.type;
  if (couldMeanHerself && (await mayList(user))) return user;
  throw refusal(user, { action: 'list' });
}

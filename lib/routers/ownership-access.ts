// Who may use each route of `ownershipRouter()`.
import { refusal } from '../core/errors';
import { type Identity, type Ref, subjectKey } from '../core/subjects/refs';
import { isOwner } from '../ownership/read';
import { assertMay, may, type RouterCaller } from './access';

async function hasAnyPermission({ context, user, loadGrants }: RouterCaller, ids: string[]): Promise<boolean> {
  const held = await loadGrants(context, user);
  return ids.some((id) => held.hasPermission(id));
}

function managesOwnerships(caller: RouterCaller): Promise<boolean> {
  return hasAnyPermission(caller, ['administer_ownerships']);
}

/** Everyone may ask about her own ownerships. Those of other owners need a permission. */
async function seesOwnershipsOf(caller: RouterCaller, owner: Identity | undefined): Promise<boolean> {
  if (owner && subjectKey(owner) === caller.user.key) return true;
  return hasAnyPermission(caller, ['administer_ownerships', 'view_ownerships']);
}

export async function assertMayManageModels(caller: RouterCaller): Promise<void> {
  await assertMay(caller, 'manageModels', { allowedByDefault: await managesOwnerships(caller) });
}

export async function assertMayGive(caller: RouterCaller, owner: Ref, ownable: Ref): Promise<void> {
  await assertMay(caller, 'give', { owner, ownable, allowedByDefault: await managesOwnerships(caller) });
}

export async function assertMayTransfer(
  caller: RouterCaller,
  { from, to, ownable }: Record<'from' | 'to' | 'ownable', Ref>,
  ownerTransfers: boolean,
): Promise<void> {
  const allowedByDefault =
    (await managesOwnerships(caller)) ||
    (ownerTransfers && from.key === caller.user.key && (await isOwner(from, ownable)));
  await assertMay(caller, 'transfer', { from, to, ownable, allowedByDefault });
}

/** Tells whose ownership of the thing the caller may end: that of any owner, or only her own. */
export async function assertMayRemove(caller: RouterCaller, ownable: Ref): Promise<'any' | 'own'> {
  const manages = await managesOwnerships(caller);
  const asOwner = !manages && (await isOwner(caller.user, ownable));
  await assertMay(caller, 'remove', { ownable, allowedByDefault: manages || asOwner });
  return asOwner ? 'own' : 'any';
}

export async function assertMayCheck(caller: RouterCaller, owner: Ref, ownable: Ref): Promise<void> {
  await assertMay(caller, 'check', { owner, ownable, allowedByDefault: await seesOwnershipsOf(caller, owner) });
}

export async function assertMaySeeOwner(caller: RouterCaller, ownable: Ref, owner?: Identity): Promise<void> {
  await assertMay(caller, 'current', { ownable, allowedByDefault: await seesOwnershipsOf(caller, owner) });
}

/**
 * The owner whose records `GET /ownerships` returns, or `undefined` for all owners. A caller who names no owner and may
 * not see everyone's records gets her own.
 */
export async function ownerToList(
  caller: RouterCaller,
  asked: { owner?: Ref; ownerType?: string; ownable?: Ref },
): Promise<Ref | undefined> {
  const { user } = caller;
  const mayList = async (owner?: Ref): Promise<boolean> =>
    may(caller, 'list', { owner, ownable: asked.ownable, allowedByDefault: await seesOwnershipsOf(caller, owner) });
  if (await mayList(asked.owner)) return asked.owner;
  const couldMeanHerself = !asked.owner && (asked.ownerType ?? user.type) === user.type;
  if (couldMeanHerself && (await mayList(user))) return user;
  throw refusal(user, { action: 'list' });
}

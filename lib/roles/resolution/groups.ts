// What a user holds through her groups. A group is any subject in which she, or another of her groups, holds a role
// that is marked as a membership.

import { type Identity, subjectKey } from '../../core/subjects/refs';
import { subjectKeyInRow, type TypeAndId } from '../../core/subjects/row-fields';
import { groupBy } from '../../core/values';
import { ADMINISTRATOR, endOfGrant, type GrantRow, placeOfGrant } from '../rows';
import { makesMember, type RoleContents, type RoleGraph } from './inheritance';

/** A grant as a check loads it. The user's own may lack the holder. */
export type LoadedGrant = Pick<GrantRow, 'role' | 'permission' | 'scope_type' | 'scope_id' | 'expires_at'> &
  Partial<TypeAndId<'holder'>>;

export const OWN_FIELDS = { _id: 0, role: 1, permission: 1, scope_type: 1, scope_id: 1, expires_at: 1 };
export const GROUP_FIELDS = { ...OWN_FIELDS, holder_type: 1, holder_id: 1 };

/** A grant as it counts for one user. It expires with the membership that it comes through, if that ends first. */
export interface Grant extends LoadedGrant {
  /** The groups that lead to it, from her own to its holder. */
  through?: readonly Identity[];
}

/** The user or one of her groups. */
export interface Holder extends Identity {
  /** When its grants stop counting for her, in milliseconds. */
  end: number;
  through: readonly Identity[];
}

/** The group that a grant makes its holder a member of, if it does. */
export function groupOf(graph: RoleGraph<RoleContents>, grant: LoadedGrant): Identity | undefined {
  const place = placeOfGrant(grant);
  return place && endOfGrant(grant) > Date.now() && makesMember(graph, grant.role) ? place : undefined;
}

export function holderKeyOf(user: Identity, grant: LoadedGrant): string {
  return grant.holder_type === undefined ? subjectKey(user) : subjectKeyInRow('holder', grant as TypeAndId<'holder'>);
}

/** The user and her groups by subject key, each with the chain of memberships that lasts longest. */
export function holdersFor(
  user: Identity,
  graph: RoleGraph<RoleContents>,
  loaded: readonly LoadedGrant[],
): Map<string, Holder> {
  const byHolder = groupBy(loaded, (grant) => holderKeyOf(user, grant));
  const open: Holder[] = [{ type: user.type, id: user.id, end: Infinity, through: [] }];
  const holders = new Map(open.map((holder) => [subjectKey(holder), holder]));
  for (const member of open) {
    for (const grant of byHolder.get(subjectKey(member)) ?? []) {
      const group = groupOf(graph, grant);
      const end = Math.min(member.end, endOfGrant(grant));
      // A group is visited again only for a longer membership, so cycles end.
      if (!group || end <= (holders.get(subjectKey(group))?.end ?? 0)) continue;
      const holder = { ...group, end, through: [...member.through, group] };
      holders.set(subjectKey(group), holder);
      open.push(holder);
    }
  }
  return holders;
}

/** The grants as they count for the user. `administrator` never passes from a group to its members. */
export function asHeldBy(
  user: Identity,
  holders: ReadonlyMap<string, Holder>,
  loaded: readonly LoadedGrant[],
): Grant[] {
  return loaded.flatMap((grant) => {
    const holder = holders.get(holderKeyOf(user, grant));
    if (holder?.through.length === 0) return grant;
    if (!holder || grant.role === ADMINISTRATOR) return [];
    const end = Math.min(holder.end, endOfGrant(grant));
    return { ...grant, expires_at: end === Infinity ? null : new Date(end), through: holder.through };
  });
}

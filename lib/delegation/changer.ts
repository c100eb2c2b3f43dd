import { config } from '../core/config';
import type { Context } from '../core/db/context';
import type { AnyModel } from '../core/mongoose/any-types';
import { findModel } from '../core/mongoose/models';
import type { Identity, Ref } from '../core/subjects/refs';
import type { Authority } from './authority';
import { assertNoObjection, type Objection } from './objections';

/** A signed-in user. Each of her changes is checked against what she holds herself. */
export interface SignedInUser {
  context: Context;
  authority: Authority;
  /**
   * With `['Team']`, an editor of one team may make others editors of that team. In a place of any other model, only
   * her global grants count.
   */
  places: readonly string[];
}

/** An account of the operating system, at the command line. Its changes are recorded, but never checked. */
export interface SystemAccount {
  context: Context;
  /** Such as `deploy@web-1`. */
  account: string;
  authority?: undefined;
}

/** Who makes a change, and in which database. */
export type Changer = SignedInUser | SystemAccount;

/** Throws if there is an objection to a user's change. For a system account, the question is not asked. */
export function judge(changer: Changer, objectionTo: (user: SignedInUser) => Objection): void {
  if (changer.authority) assertNoObjection(objectionTo(changer));
}

/** The option `by`, which is stored on a grant or an ownership and passed to the event. A system account has none. */
export function causeOf({ authority }: Changer): { by?: Ref } {
  return authority ? { by: authority.user } : {};
}

/** The user's authority in a place: her global grants and, if its model is among `places`, her grants there. */
export function authorityIn({ authority, places }: SignedInUser, place: Identity | null): Authority {
  return place && places.includes(place.type) ? authority.within(place) : authority;
}

/** The model that `configure({ ownerModel })` names, on the connection of the call or else on the user's own. */
export function findUserModel({ context, authority }: SignedInUser): AnyModel | undefined {
  const name = config().ownerModel;
  return findModel(context.connection, name) ?? findModel(authority.user.model.db, name);
}

/** A part of the admin pages. */
export type Section = 'users' | 'roles' | 'permissions' | 'ownerships';

/** Whether a user may open a section. For `users` she needs the permission `administer_users`, and so on. */
export function opens(authority: Authority, section: Section): boolean {
  return authority.holds('permission', `administer_${section}`);
}

// What one user may do about roles in a place, by that place's policy:
//
//   policy({ rules, grants: { member: admin }, ownRoles: { rule: admin, permissions: ['view_issues'] } })

import { actorsFor, asLibrary } from '../core/actor';
import type { Context } from '../core/db/context';
import { refusal } from '../core/errors';
import { findModel } from '../core/mongoose/models';
import { type Identity, Ref, subjectKey } from '../core/subjects/refs';
import { isAmong } from '../core/subjects/within';
import { withStoredModels } from '../policies/as-stored';
import { meetsRule } from '../policies/decide';
import { GRANT_RULES, ruleToGrant } from '../policies/grant-rules';
import { type Asker, Judge } from '../policies/judge';
import { judgingModelOf, ruleFor } from '../policies/policy';
import type { Rule } from '../policies/rules';
import { askerFor } from '../policies/saving/actors-saves';
import type { GrantCause } from '../roles/causes';
import type { GrantChange } from '../roles/grants';
import { isStillThere } from '../roles/keep-one';
import { rolesFitting } from '../roles/places';
import type { EffectiveGrants } from '../roles/resolution/effective-grants';
import type { Grant } from '../roles/resolution/groups';
import { loadGraph } from '../roles/resolution/inheritance';
import { loadEffectiveGrants } from '../roles/resolution/load-grants';
import { ownRolesAround } from '../roles/resolution/own-roles';
import { placeOfGrant, placeOfRole, type RoleRow } from '../roles/rows';
import { loadAuthority } from './authority';
import { opens, type Section, type SignedInUser } from './changer';
import type { Objection } from './objections';

const GRANT = 'grant';

/** A user who gives, takes or edits roles, with her grants as they are stored now. */
export class Granter {
  readonly context: Context;
  readonly user: Ref;
  readonly #judge: Judge;
  readonly #held: EffectiveGrants;
  readonly #answers = new Map<Rule, Map<string, boolean>>();
  #onPages: Promise<SignedInUser> | undefined;

  private constructor(judge: Judge, user: Ref, held: EffectiveGrants) {
    [this.context, this.user, this.#judge, this.#held] = [judge.context, user, judge, held];
  }

  /** `undefined` for a guest, and for a user whom the application's hooks hide, such as a deactivated one. */
  static async load(asker: Asker): Promise<Granter | undefined> {
    const { context, user } = asker;
    if (!user || !(await isStillThere(context, user))) return undefined;
    // Not those that an actor keeps for a second: what she hands out would outlast that.
    const held = await (await loadEffectiveGrants(context, user)).including(context);
    return new Granter(new Judge(asker), user, held);
  }

  /** The same user as the admin pages see her, if she may open a section of them. */
  async onPages(section: Section): Promise<SignedInUser> {
    const user = await this.asSignedIn();
    if (!opens(user.authority, section)) throw refusal(this.user, { permissions: [`administer_${section}`] });
    return user;
  }

  asSignedIn(): Promise<SignedInUser> {
    const { context, user } = this;
    return (this.#onPages ??= loadAuthority(context, user).then((authority) => ({ context, authority, places: [] })));
  }

  /** Whether her limit allows changes in a place or, with `null`, everywhere. */
  isWithinLimits(place: Identity | null): boolean {
    const model = place && findModel(this.context.connection, place.type);
    return this.#judge.isWithinLimits(GRANT, model ?? this.user.model);
  }

  assertWithinLimits(place: Identity | null): void {
    if (!this.isWithinLimits(place)) throw refusal(this.user, { action: GRANT, model: place?.type ?? this.user.type });
  }

  isHerGroup(holder: Identity): boolean {
    return isAmong(holder, this.#held.groups);
  }

  /** The unexpired grant that a change is about, if its holder is she or one of her groups. */
  grantOf(holder: Identity, { kind, id, place }: GrantChange): Grant | undefined {
    const keyOf = (subject: Identity | null): string => (subject ? subjectKey(subject) : '');
    return this.#held.grants.find(
      (grant) =>
        grant[kind] === id &&
        keyOf(placeOfGrant(grant)) === keyOf(place) &&
        keyOf(grant.through?.at(-1) ?? this.user) === keyOf(holder),
    );
  }

  /** Whether she has a role in a place, in any way, until a time. */
  holdsRole(id: string, place: Identity | null, until: Until): boolean {
    return this.#lasting(until).resolveIn(place).roles.has(id);
  }

  #lasting(until: Until): EffectiveGrants {
    return until === 'now' ? this.#held : this.#held.lastingUntil(until?.getTime() ?? Infinity);
  }

  async #recordOf({ type, id }: Identity): Promise<Ref | undefined> {
    const model = findModel(this.context.connection, type);
    return model && (await withStoredModels(this.context, [new Ref(model, id)]))[0];
  }

  /** Whether a rule holds on a place now, and also with only those of her grants that last until a time. */
  async #meets(rule: Rule, place: Ref, until: Until): Promise<boolean> {
    if (until !== 'now' && !(await this.#meets(rule, place, 'now'))) return false;
    const answers = this.#answers.get(rule) ?? new Map<string, boolean>();
    const key = `${place.key} ${JSON.stringify(until)}`;
    const judge = this.#judge.withGrants(this.#lasting(until));
    const answer = answers.get(key) ?? (await meetsRule(await judge.questionAbout(place.model, rule), rule, place));
    this.#answers.set(rule, answers.set(key, answer));
    return answer;
  }

  async mayRemoveMembersOf(place: Identity): Promise<boolean> {
    const record = await this.#recordOf(place);
    return record !== undefined && this.#meets(ruleFor(record.model, 'removeMember'), record, 'now');
  }

  /** Why she may not give a role in a place until a time, or with `'now'` take it. */
  async objectionToGrant(role: RoleRow, place: Identity, until: Until): Promise<Objection> {
    if (placeOfRole(role)) return this.objectionToManage(role, until === 'now' ? [] : role.permissions, until);
    const record = await this.#recordOf(place);
    const rule = record && ruleToGrant(judgingModelOf(record.model), role._id);
    if (record && rule && (await this.#meets(rule, record, until))) return undefined;
    if (until !== 'now' && record && rule && (await this.#meets(rule, record, 'now')))
      return `Your own rights here expire, so you cannot give “${role.name}” for that long.`;
    return `You are not allowed to give or take “${role.name}” here.`;
  }

  /**
   * Why she may not manage a place's own role, and hand out some permissions through it.
   * @param until For how long she has to hold those herself.
   * @param ruleUntil For how long the rule has to hold.
   */
  async objectionToManage(
    role: RoleRow,
    handedOut: readonly string[],
    until: Until,
    ruleUntil = until,
  ): Promise<Objection> {
    const home = placeOfRole(role);
    const record = home && (await this.#recordOf(home));
    const ownRoles = record && GRANT_RULES.ownRoles.ofModel(judgingModelOf(record.model));
    if (!record || !ownRoles || !(await this.#meets(ownRoles.rule, record, ruleUntil)))
      return 'You are not allowed to manage the roles of this place, or not for that long.';
    const unlisted = handedOut.find((id) => !ownRoles.permissions.includes(id));
    if (unlisted !== undefined) return `The roles of this place cannot have the permission “${unlisted}”.`;
    const lacking = handedOut.find((id) => !this.#lasting(until).hasPermission(id, home));
    return lacking === undefined ? undefined : `You do not hold “${lacking}” here yourself, or not for that long.`;
  }

  /** She would keep what she adds to a role of hers, after she has lost the role that it came from. */
  objectionToAddTo({ _id, name }: RoleRow): Objection {
    const isHers = this.#held.grants.some(({ role }) => role === _id);
    return isHers && !this.#lasting(null).isAdministrator
      ? `You hold “${name}” yourself, so you cannot add to it.`
      : undefined;
  }
}

/** A time, `null` for good, or `'now'`. */
type Until = GrantChange['end'];

/** Runs a change for the present actors, if there are any. The library's own reads for it are not judged. */
export function asGranters<Result>(
  what: string,
  context: Context,
  work: (granters: readonly Granter[]) => Promise<Result>,
): Promise<Result> {
  const actors = actorsFor(what);
  return asLibrary(async () => {
    const granters: Granter[] = [];
    for (const actor of actors) {
      const granter = await Granter.load(askerFor(context, actor));
      if (!granter) throw refusal(actor.user, { action: GRANT });
      granters.push(granter);
    }
    return work(granters);
  });
}

/** Who is named as the maker of a change: the actor, or else whoever the call names. */
export function causeFor(granters: readonly Granter[], named: GrantCause): GrantCause {
  const actor = granters.at(-1);
  return actor ? { ...named, by: actor.user } : named;
}

/** The roles that a user may give in a place, for some time at least. */
export async function grantableRoles(asker: Asker, place: Ref): Promise<RoleRow[]> {
  const { context } = asker;
  const granter = await Granter.load(asker);
  if (!granter?.isWithinLimits(place)) return [];
  const shared = rolesFitting(await loadGraph(context), place);
  const [grantable, soon]: [RoleRow[], Date] = [[], new Date()];
  for (const role of [...shared, ...(await ownRolesAround(context, place))])
    if ((await granter.objectionToGrant(role, place, soon)) === undefined) grantable.push(role);
  return grantable;
}

import { type Actor, type ActorLimit, asLibrary, isActor } from '../core/actor';
import type { Context } from '../core/db/context';
import { errorsAt, notFound, refusal } from '../core/errors';
import { loadDocuments, ONLY_ID } from '../core/subjects/load-documents';
import { readSubject } from '../core/subjects/read-subjects';
import { distinctSubjects, type Identity, type Ref, subjectKey } from '../core/subjects/refs';
import { groupBy } from '../core/values';
import { withStoredModels } from '../policies/as-stored';
import type { Facts } from '../policies/callbacks';
import { firstNotAmong } from '../policies/decide';
import { loadHiddenOwners } from '../policies/fields/hidden-paths';
import { flaggableAmong } from '../policies/flagging';
import { Judge } from '../policies/judge';
import { judgingModelOf, rulesOf } from '../policies/policy';
import { NOT_THIS_VALUE } from '../policies/refusals';
import { askerFor } from '../policies/saving/actors-saves';
import { grantsLoaderFor } from '../roles/resolution/actors-grants';

/** An actor, and what she may do about flags and ownership. */
export class ActingUser implements Actor {
  readonly user: Ref | null;
  readonly given: object | null;
  readonly facts: Facts | undefined;
  readonly limits: readonly ActorLimit[];

  constructor(user: Ref | null, given: object | null, facts: Facts | undefined, limits: readonly ActorLimit[]) {
    this.user = user;
    this.given = given;
    this.facts = facts;
    this.limits = limits;
  }

  /** A target that is hidden from her is 404 like a missing one, as in `flagRouter`. */
  async assertMayFlag(context: Context, targets: readonly Ref[], type: string): Promise<void> {
    const asker = askerFor(context, this);
    const documents = await asLibrary(() => loadDocuments(context, targets, ONLY_ID));
    const stored = distinctSubjects(targets).map(({ key, model }) => {
      if (!documents.has(key)) throw notFound(model.modelName);
      return readSubject(documents.get(key), 'target');
    });
    for (const [model, own] of groupBy(stored, (target) => judgingModelOf(target.model))) {
      const refused = firstNotAmong(own, await flaggableAmong(asker, model, own, type));
      if (!refused) continue;
      const isVisible = rulesOf(model)?.has('view') && (await new Judge(asker).allows('view', refused));
      throw isVisible ? refusal(this.user, { action: 'flag', model: model.modelName }) : notFound(model.modelName);
    }
  }

  async assertMayTransfer(context: Context, things: readonly Ref[], receiver: Ref | undefined): Promise<void> {
    const judge = new Judge(askerFor(context, this));
    const held = await grantsLoaderFor(this)(context, this.user);
    const isToHerself = receiver !== undefined && isActor(this, receiver);
    if (isToHerself ? held.isAdministrator : held.hasPermission('administer_ownerships')) return;
    for (const [model, own] of groupBy(await withStoredModels(context, things), (thing) =>
      judgingModelOf(thing.model),
    )) {
      if (!rulesOf(model)?.has('transfer'))
        throw refusal(this.user, {
          action: 'transfer',
          model: model.modelName,
          permissions: ['administer_ownerships'],
        });
      await judge.assertAllowsAll('transfer', model, own);
    }
  }

  async assertMayCreateFor(context: Context, owner: Identity): Promise<void> {
    const key = subjectKey(owner);
    if (key === this.user?.key) return;
    const { groups } = await grantsLoaderFor(this)(askerFor(context, this).context, this.user);
    if (!groups.some((group) => subjectKey(group) === key))
      throw refusal(this.user, { action: 'create' }, errorsAt(['owner'], NOT_THIS_VALUE));
  }

  loadHiddenOwners(context: Context, things: readonly Ref[]): Promise<(thing: Ref) => boolean> {
    return loadHiddenOwners(() => new Judge(askerFor(context, this)), things);
  }
}

// What deleting documents means for grants and roles.

import { originOfCall, recorded } from '../activity/record';
import { currentScope } from '../core/actor';
import type { Context } from '../core/db/context';
import { followUp } from '../core/db/steps';
import type { Cleaner } from '../core/deletes/deletion';
import type { AnyModel } from '../core/mongoose/any-types';
import { childrenOf } from '../core/mongoose/models';
import { SchemaSetting } from '../core/mongoose/schema-settings';
import type { Ref } from '../core/subjects/refs';
import { matchSubjects, subjectInRow } from '../core/subjects/row-fields';
import { withoutUndefined } from '../core/validation/check-options';
import { unique } from '../core/values';
import { deleteOwnRolesOf } from '../roles/catalogue/own-roles';
import { takingOf } from '../roles/grants';
import { assertHoldersMayGo } from '../roles/keep-one';
import { removeGrantRow, removeGrants } from '../roles/removal';
import { loadRolesWithParents } from '../roles/resolution/inheritance';
import { grants } from '../roles/rows';
import { entryOfCall } from './grant-calls';

export const HOLDS_ROLES = new SchemaSetting<true>('holdsRoles');

function holdsRoles(model: AnyModel): boolean {
  return [model, ...childrenOf(model)].some((member) => HOLDS_ROLES.ofModel(member));
}

/** A member who deletes her account has left, and the log of each of her places has to say so. */
async function removeWithEntries(context: Context, holders: readonly Ref[]): Promise<void> {
  const by = currentScope()?.actors.at(-1)?.user ?? undefined;
  const origin = originOfCall(context, by);
  if (!origin || holders.length === 0) return;
  for await (const rows of grants.stream(context, [{ $match: matchSubjects('holder', holders) }])) {
    const graph = await loadRolesWithParents(context, unique(rows.flatMap(({ role }) => role ?? [])));
    for (const row of rows) {
      const entry = await entryOfCall({ context, graph }, subjectInRow('holder', row), takingOf(row));
      await recorded(origin, entry, () => removeGrantRow(context, row, withoutUndefined({ by })));
    }
  }
}

export const grantCleaner: Cleaner = {
  // With no actor, a delete goes through, and `doctor` lists the places that it has left without a holder.
  mayVeto: (model) => currentScope()?.isJudged === true && holdsRoles(model),
  assertDeletable: assertHoldersMayGo,
  async cleanUp(context, gone) {
    await followUp(context, () =>
      removeWithEntries(
        context,
        gone.filter(({ model }) => holdsRoles(model)),
      ),
    );
    await removeGrants(context, { $or: [matchSubjects('holder', gone), matchSubjects('scope', gone)] });
    await deleteOwnRolesOf(context, gone);
  },
};

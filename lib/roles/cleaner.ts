// What deleting documents means for grants and roles.

import { currentScope } from '../core/actor';
import type { Cleaner } from '../core/deletes/deletion';
import { childrenOf } from '../core/mongoose/models';
import { SchemaSetting } from '../core/mongoose/schema-settings';
import { matchSubjects } from '../core/subjects/row-fields';
import { deleteOwnRolesOf } from './catalogue/own-roles';
import { assertHoldersMayGo } from './keep-one';
import { removeGrants } from './removal';

export const HOLDS_ROLES = new SchemaSetting<true>('holdsRoles');

export const grantCleaner: Cleaner = {
  // With no actor, a delete goes through, and `doctor` lists the places that it has left without a holder.
  mayVeto: (model) =>
    currentScope()?.isJudged === true && [model, ...childrenOf(model)].some((each) => HOLDS_ROLES.ofModel(each)),
  assertDeletable: assertHoldersMayGo,
  async cleanUp(context, gone) {
    await removeGrants(context, { $or: [matchSubjects('holder', gone), matchSubjects('scope', gone)] });
    await deleteOwnRolesOf(context, gone);
  },
};

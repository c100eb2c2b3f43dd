import type { Context } from '../core/db/context';
import type { Table } from '../core/db/table';
import { baseModelsOf, findModel, storedTypeOf } from '../core/mongoose/models';
import type { Identity } from '../core/subjects/refs';
import { matchSubjects } from '../core/subjects/row-fields';
import { goneAmong } from '../core/subjects/stored-documents';
import { type Filter, groupBy } from '../core/values';
import { removeFlags } from '../flags/removal';
import { ANY_TYPE, flags } from '../flags/rows';
import { releaseHoldingsOf, removeOwnershipRecords } from '../ownership/removal';
import { OWNED_NOW, ownerships } from '../ownership/rows';
import { deleteOwnRolesOf } from '../roles/catalogue/own-roles';
import { removeGrants } from '../roles/removal';
import { grants, OWN_ROLE_IDS, roles } from '../roles/rows';

/** One field pair by which rows name a document. */
export interface Reference {
  table: Table<object>;
  part: string;
  /** The rows that need this document to exist. */
  filter: Filter;
  /** Does what deleting these documents through Mongoose would have done. */
  mend: (gone: Identity[]) => Promise<unknown>;
}

/** How many rows name one document. */
interface Named extends Identity {
  rows: number;
}

/** Matches the name of a model that is loaded. */
export function ofKnownType({ connection }: Context): Filter {
  return { $in: baseModelsOf(connection).map(storedTypeOf) };
}

export function referencesIn(context: Context): Reference[] {
  const ofFlags = (part: string, filter: Filter): Reference => ({
    table: flags,
    part,
    filter,
    mend: (gone) => removeFlags(context, matchSubjects(part, gone, filter)),
  });
  const ofGrants = (part: string, filter: Filter): Reference => ({
    table: grants,
    part,
    filter,
    mend: (gone) => removeGrants(context, matchSubjects(part, gone)),
  });
  return [
    ofFlags('target', ANY_TYPE),
    // The counters of a model that is not loaded could not be corrected.
    ofFlags('flagger', { ...ANY_TYPE, target_type: ofKnownType(context) }),
    { table: ownerships, part: 'ownable', filter: {}, mend: (gone) => removeOwnershipRecords(context, gone) },
    { table: ownerships, part: 'owner', filter: OWNED_NOW, mend: (gone) => releaseHoldingsOf(context, gone) },
    ofGrants('holder', {}),
    ofGrants('scope', { scope_type: { $ne: null } }),
    { table: roles, part: 'place', filter: { _id: OWN_ROLE_IDS }, mend: (gone) => deleteOwnRolesOf(context, gone) },
  ];
}

/**
 * Checks whether the documents that a reference names still exist, in batches of one type. For a type whose model is
 * not loaded, `gone` is undefined.
 */
export async function* checkReference(
  context: Context,
  { table, part, filter }: Reference,
): AsyncGenerator<{ type: string; checked: number; gone?: Named[] }> {
  const pipeline = [
    { $match: filter },
    { $group: { _id: { type: `$${part}_type`, id: `$${part}_id` }, rows: { $sum: 1 } } },
    { $project: { _id: 0, type: '$_id.type', id: '$_id.id', rows: 1 } },
  ];
  for await (const batch of table.stream<Named>(context, pipeline)) {
    for (const [type, named] of groupBy(batch, (subject) => subject.type)) {
      const model = findModel(context.connection, type);
      yield { type, checked: named.length, gone: model && (await goneAmong(context, model, named)) };
    }
  }
}

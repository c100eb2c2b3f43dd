import { contextOf } from '../core/db/context';
import { firstRowsOfEach } from '../core/db/first-rows';
import { resolveModel, storedTypeOf } from '../core/mongoose/models';
import {
  checkViewer,
  DOCUMENT_OPTIONS,
  type DocumentOptions,
  type LeanOption,
  loadByIds,
} from '../core/subjects/load-documents';
import { readSubjectList } from '../core/subjects/read-subjects';
import { distinctSubjects } from '../core/subjects/refs';
import { subjectKeyInRow } from '../core/subjects/row-fields';
import { checkOptions } from '../core/validation/check-options';
import { anything } from '../core/validation/expectations';
import { readPageSize } from '../core/validation/read-input';
import { NEWEST_TENURE_FIRST, OWNED_NOW, ownerships } from './rows';

/** How many things to give for each owner, and how to load them. */
export interface LoadOwnablesOptions<Lean extends LeanOption = LeanOption> extends DocumentOptions<Lean> {
  /** For each owner. All of them when left out. */
  limit?: number;
}

/** For each owner, in order, the documents of one model that it owns now, most recently received first. */
export async function loadOwnables<Item>(who: unknown, of: unknown, options?: LoadOwnablesOptions): Promise<Item[][]> {
  const owners = readSubjectList(who, 'owner');
  const { limit: asked, ...loading } = checkOptions('loadOwnables()', options, {
    ...DOCUMENT_OPTIONS,
    limit: anything,
  });
  const limit = asked === undefined ? undefined : readPageSize(asked);
  if (owners.length === 0) return [];
  const context = contextOf(owners, loading);
  const model = resolveModel(context.connection, of);
  checkViewer(model, loading);
  const filter = { ...OWNED_NOW, ownable_type: storedTypeOf(model) };

  const holdings = new Map<string, Item[]>();
  // An owner's list is short if some documents are gone or hidden. Those owners are read again, and further.
  for (let open = distinctSubjects(owners), reach = limit; open.length > 0; reach &&= reach * 4) {
    const rows = await firstRowsOfEach(context, ownerships, open, {
      part: 'owner',
      filter,
      sort: NEWEST_TENURE_FIRST,
      limit: reach,
    });
    const documents = await loadByIds(
      context,
      model,
      [...rows.values()].flat().map((row) => row.ownable_id),
      loading,
    );
    open = open.filter(({ key }) => {
      const own = rows.get(key) ?? [];
      const items = own.flatMap((row) => documents.get(subjectKeyInRow('ownable', row)) ?? []) as Item[];
      holdings.set(key, items.slice(0, limit));
      return own.length === reach && items.length < (limit ?? 0);
    });
  }
  return owners.map(({ key }) => [...(holdings.get(key) ?? [])]);
}

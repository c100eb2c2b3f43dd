import type { Context } from '../core/db/context';
import { baseModelOf, discriminatorKeyOf, modelOfRow } from '../core/mongoose/models';
import { Ref } from '../core/subjects/refs';
import { storedRows } from '../core/subjects/stored-documents';
import { groupBy } from '../core/values';
import { rulesOf } from './policy';

/** Where discriminators have policies of their own, a record is judged as what it is, whatever the caller has named. */
export async function withStoredModels(context: Context, records: readonly Ref[]): Promise<Ref[]> {
  const all: Ref[][] = [];
  for (const [base, own] of groupBy(records, (record) => baseModelOf(record.model))) {
    const isInDoubt = base.discriminators !== undefined && !rulesOf(base);
    const rows = isInDoubt ? await storedRows(context, base, own, [discriminatorKeyOf(base)]) : undefined;
    all.push(own.map((record) => (rows ? new Ref(modelOfRow(base, rows.get(record.key) ?? {}), record.id) : record)));
  }
  return all.flat();
}

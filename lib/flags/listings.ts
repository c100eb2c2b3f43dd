import { contextOf } from '../core/db/context';
import { Listing } from '../core/listings/listing';
import { rowsAfter } from '../core/listings/pages';
import { resolveModel, storedTypeOf } from '../core/mongoose/models';
import { DOCUMENT_OPTIONS, type DocumentOptions } from '../core/subjects/load-documents';
import { readSubject } from '../core/subjects/read-subjects';
import { subjectInRow, typeAndId } from '../core/subjects/row-fields';
import { checkOptions } from '../core/validation/check-options';
import { readText } from '../core/validation/read-input';
import { assertReadableType } from './flag-types/lookup';
import { type FlagEnd, flags, NEWEST_FLAG_FIRST, positionOfFlag } from './rows';

/** The documents of one model at the other end of a subject's flags. */
export function listOtherEnds<Item>(
  end: FlagEnd,
  value: unknown,
  type: unknown,
  of: unknown,
  options: DocumentOptions | undefined,
  caller: string,
): Listing<Item> {
  const subject = readSubject(value, end);
  const other = end === 'flagger' ? 'target' : 'flagger';
  const checked = checkOptions(caller, options, DOCUMENT_OPTIONS);
  const model = resolveModel(subject.model.db, of);
  const filter = { ...typeAndId(end, subject), type: readText('type', type), [`${other}_type`]: storedTypeOf(model) };
  const projection = { created_at: 1, [`${other}_type`]: 1, [`${other}_id`]: 1 };
  return new Listing({
    model,
    options: checked,
    context: () => contextOf([subject], checked),
    async ties(context, after, limit) {
      await assertReadableType(context, type);
      const next = { ...filter, ...rowsAfter(after, '_id') };
      const rows = await flags.find(context, next, { projection, sort: NEWEST_FLAG_FIRST, limit });
      return rows.map((row) => ({ ...subjectInRow(other, row), position: positionOfFlag(row) }));
    },
  });
}

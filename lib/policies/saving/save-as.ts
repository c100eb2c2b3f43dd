import type { SaveOptions } from 'mongoose';
import { contextOf } from '../../core/db/context';
import { TiesError } from '../../core/errors';
import type { AnyDocument } from '../../core/mongoose/any-types';
import type { ActionName } from '../../core/names';
import { readSubject, readUser } from '../../core/subjects/read-subjects';
import type { Subject } from '../../core/subjects/refs';
import { checkOptions, withoutUndefined } from '../../core/validation/check-options';
import {
  aBoolean,
  aName,
  anObject,
  anything,
  eitherOf,
  type Expectations,
  oneOf,
} from '../../core/validation/expectations';
import { saveOwnedBy } from '../../ownership/create';
import { CHECK_OPTIONS, type CheckOptions } from '../callbacks';
import { readRecord } from '../checks';
import { ruleFor } from '../policy';
import { saversOf } from './actors-saves';
import { saveJudged } from './judged-saves';

/** The options that go to Mongoose's `save()`. */
type PassedOn = Pick<SaveOptions, 'timestamps' | 'validateBeforeSave' | 'validateModifiedOnly'>;

/** What `saveAs` judges a document by. */
export interface SaveAsOptions extends CheckOptions, PassedOn {
  /** `create` for a new document and `update` for a stored one by default. */
  action?: ActionName;
  /** The action that the record must pass as it would be stored. The same by default, and `null` for none. */
  after?: ActionName | null;
  /** Gives a new document to this owner, as `createOwnedBy` does. */
  owner?: Subject;
}

const OPTIONS: Expectations<SaveAsOptions> = {
  ...CHECK_OPTIONS,
  action: aName,
  after: eitherOf(aName, oneOf(null)),
  owner: anything,
  timestamps: eitherOf(aBoolean, anObject),
  validateBeforeSave: aBoolean,
  validateModifiedOnly: aBoolean,
};

export async function saveAs(document: AnyDocument, who: unknown, options?: SaveAsOptions): Promise<void> {
  const checked = checkOptions('saveAs()', options, OPTIONS);
  const { action = document.isNew ? 'create' : 'update', after = action } = checked;
  const [user, record] = [readUser(who), readRecord(document)];
  const owner = 'owner' in checked ? readSubject(checked.owner, 'option "owner"') : undefined;
  if (owner && !document.isNew) {
    throw new TiesError('INVALID_SETUP', 'saveAs() takes "owner" only for a new document. Use transferOwnershipTo().');
  }
  if (after !== null) ruleFor(record.model, after);
  const context = contextOf([user, record, owner], checked);
  const { timestamps, validateBeforeSave, validateModifiedOnly } = checked;
  const passedOn = withoutUndefined({ timestamps, validateBeforeSave, validateModifiedOnly });
  const named = {
    asker: { context, user, facts: checked.context },
    action,
    after,
    isAfterNamed: checked.after !== undefined,
  };
  const send = (): Promise<unknown> => document.save({ ...passedOn, session: context.session ?? null });
  const call = { document, record, context, savers: saversOf(context, record, named), send };
  if (owner) await saveOwnedBy(context, document, owner, { by: user }, () => saveJudged(call));
  else await saveJudged(call);
}

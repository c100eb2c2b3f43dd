// A draft is a document that has not been saved yet. It can be judged, but has no ties.

import { mongo } from 'mongoose';
import type { Context } from '../db/context';
import { protectInInserts } from '../kept-paths/protect';
import { type AnyDocument, type AnyModel, isDocument } from '../mongoose/any-types';
import { contentOf, rowToInsert } from '../mongoose/internals/documents';
import { assertOwnName, isModel } from '../mongoose/models';
import type { Dictionary } from '../values';
import { storedId } from './ids';
import { Ref } from './refs';

export function isDraft(value: unknown): value is AnyDocument {
  return isDocument(value) && value.isNew && isModel(value.constructor);
}

/** After `set(req.body)`, a stored document may hold the values of one record under the id of another. */
export function hasChangedId(value: unknown): boolean {
  return isDocument(value) && !value.isNew && value.isDirectModified('_id');
}

/** A draft that has no `_id` yet gets one that stands for it while it is judged. */
export function refOfDraft(draft: AnyDocument): Ref {
  const model = draft.constructor as AnyModel;
  assertOwnName(model);
  return new Ref(model, storedId(model, contentOf(draft)._id) ?? new mongo.ObjectId(), draft);
}

/** What would be stored of a new document, or of a plain row that is inserted as it is. */
export function rowOfDraft({ model, source }: Ref): Dictionary {
  return protectInInserts(model, isDocument(source) ? rowToInsert(source) : source) as Dictionary;
}

/** A context that sees drafts as they would be stored now. No two of them may have the same id. */
export function withDrafts(context: Context, drafts: readonly Ref[]): Context {
  return {
    ...context,
    unsaved: { isDraft: true, byKey: new Map(drafts.map((draft) => [draft.key, rowOfDraft(draft)])) },
  };
}

/** A parent has to be stored, so a draft that takes the id of one does not stand in for it. */
export function withoutDraft(context: Context): Context {
  return context.unsaved?.isDraft ? { ...context, unsaved: undefined } : context;
}

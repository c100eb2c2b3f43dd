// A link leads from a record to other subjects: to those that one of its paths refers to, to its mirrored owner, or,
// for `_id`, to itself. Rules about places, flags and parents all follow one.

import { config } from '../core/config';
import type { Context } from '../core/db/context';
import { TiesError } from '../core/errors';
import type { AnyModel } from '../core/mongoose/any-types';
import { storedTypeNamed, storedTypeOf } from '../core/mongoose/models';
import { matchIdsExactly } from '../core/narrowing/collation';
import {
  isInsideList,
  pathsToRead,
  referenceOf,
  referredIn,
  refersTo,
  refersToAny,
} from '../core/narrowing/references';
import type { Verdict } from '../core/narrowing/verdicts';
import { type Identity, subjectKey } from '../core/subjects/refs';
import { storedRows } from '../core/subjects/stored-documents';
import type { Dictionary } from '../core/values';
import { mirroredHasOwner, mirroredOwnedBy } from '../ownership/mirror/filter';
import { isOwnerPath } from '../ownership/mirror/populate';
import { ownersOf } from '../ownership/who-owns-what';
import type { Leaf } from './rules';

export interface Link {
  /** The base model's name of all its subjects, if that is fixed. */
  type?: string;
  /** What each of the records leads to, by its subject key. One that is not stored may be left out. */
  subjectsOf(context: Context, records: readonly Identity[]): Promise<Map<string, Identity[]>>;
  /** Matches the records that lead to one of the subjects. */
  matching(context: Context, subjects: readonly Identity[]): Verdict | Promise<Verdict>;
  /** Matches the records that lead anywhere. */
  isSet(context: Context): Verdict | Promise<Verdict>;
}

/** The path that a leaf follows, if it follows one. */
export function linkedPathOf(leaf: Leaf): string | undefined {
  if (leaf.kind === 'permission' || leaf.kind === 'role') return leaf.scopePath;
  if (leaf.kind === 'flagged' || leaf.kind === 'flaggedBy') return leaf.path ?? '_id';
  return leaf.kind === 'via' || leaf.kind === 'author' ? leaf.path : undefined;
}

/** An `_id` that has a `ref`, as where a profile shares its user's id, refers to that model like any other path. */
function isSelf(model: AnyModel, path: string): boolean {
  if (path !== '_id') return false;
  const { ref, refPath } = referenceOf(model, path);
  return (ref ?? refPath) === undefined;
}

export function leadsToSelf(model: AnyModel, leaf: Leaf): boolean {
  return isSelf(model, linkedPathOf(leaf) ?? '_id') || ('type' in leaf && leaf.path === undefined);
}

export function assertLink(model: AnyModel, path: string): void {
  if (path === '_id' || isOwnerPath(model, path)) return;
  const { ref, refPath } = referenceOf(model, path);
  if ((ref ?? refPath) !== undefined) return;
  throw new TiesError(
    'INVALID_SETUP',
    `${model.modelName}.${path} is followed by rule.via(), or is a rule's scopePath or path, so it needs a ref that says which model it refers to.`,
  );
}

export function assertParentPath(model: AnyModel, path: string): void {
  if (!isOwnerPath(model, path) && !isSelf(model, path) && !isInsideList(model, path)) return;
  throw new TiesError(
    'INVALID_SETUP',
    `rule.via() cannot follow ${model.modelName}.${path}. It needs a ref, a refPath or a list of refs, and not inside a list of subdocuments.`,
  );
}

function selfLink(model: AnyModel): Link {
  const type = storedTypeOf(model);
  return {
    type,
    subjectsOf: (_, records) => Promise.resolve(new Map(records.map((record) => [subjectKey(record), [record]]))),
    matching(_, subjects) {
      const ids = subjects.flatMap((subject) => (subject.type === type ? [subject.id] : []));
      return ids.length > 0 && matchIdsExactly('_id', ids);
    },
    isSet: () => true,
  };
}

function ownerLink(model: AnyModel): Link {
  return {
    subjectsOf: async (context, records) =>
      new Map(Array.from(await ownersOf(context, records), ([key, owner]) => [key, [owner]])),
    matching: (context, owners) => mirroredOwnedBy(context, model, owners),
    isSet: (context) => mirroredHasOwner(context, model),
  };
}

/** @param assumed The model that the path refers to if it has no `ref`. */
function referenceLink(model: AnyModel, path: string, assumed?: string): Link {
  const { ref = assumed, refPath } = referenceOf(model, path);
  return {
    type: refPath === undefined && ref !== undefined ? storedTypeNamed(model.db, ref) : undefined,
    async subjectsOf(context, records) {
      const rows = await storedRows(context, model, records, pathsToRead(model, path));
      const subjectsIn = (row: Dictionary): Identity[] =>
        referredIn(model, path, row, assumed).filter((subject) => subject !== undefined);
      return new Map(Array.from(rows, ([key, row]) => [key, subjectsIn(row)]));
    },
    matching: (_, subjects) => refersTo(model, path, subjects, assumed),
    isSet: () => refersToAny(model, path),
  };
}

/** The link of a leaf that has a {@link linkedPathOf}. */
export function linkOf(model: AnyModel, leaf: Leaf): Link {
  const path = linkedPathOf(leaf) ?? '_id';
  if (leaf.kind === 'author') return referenceLink(model, path, config().ownerModel);
  if (leadsToSelf(model, leaf)) return selfLink(model);
  return isOwnerPath(model, path) ? ownerLink(model) : referenceLink(model, path);
}

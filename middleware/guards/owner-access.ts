import type { RequestHandler } from 'express';
import type { OwnerPaths } from '../../lib/core/config-types';
import { contextOf } from '../../lib/core/db/context';
import { fieldError, notFound, refusal, TiesError } from '../../lib/core/errors';
import { refuseOrWarn } from '../../lib/core/strict';
import { readSubject } from '../../lib/core/subjects/read-subjects';
import { checkArgument } from '../../lib/core/validation/check-options';
import { aName } from '../../lib/core/validation/expectations';
import { describeValue, type Dictionary, isPlainObject } from '../../lib/core/values';
import { assertOwnerAllowed, type OwnerPair, readPaths, storedOwnerOf } from '../../lib/policies/owner-access';
import { assertInExpress, unparsedBodyError } from '../express';
import { guard } from '../handlers';
import { currentUser } from '../request';

/** Every value that an update made from this body would write at a path, or in place of an object that holds it. */
function valuesAt(body: Dictionary, path: string): unknown[] {
  return Object.entries(body).flatMap(([key, value]) => {
    if (key === path) return [value];
    if (key.startsWith(`${path}.`)) return [{}];
    if (!path.startsWith(`${key}.`)) return [];
    return isPlainObject(value) ? valuesAt(value, path.slice(key.length + 1)) : [null];
  });
}

function scalarAt(body: Dictionary, path: string): unknown {
  const values = valuesAt(body, path);
  const [value] = values;
  if (
    value === undefined ||
    (values.length === 1 && (typeof value === 'number' || (typeof value === 'string' && value !== '')))
  )
    return value;
  throw fieldError(path, `"${path}" must be given once, as text or a number, but got ${describeValue(value)}.`);
}

function ownerIn(sent: unknown, { typePath, idPath }: OwnerPaths): OwnerPair {
  const body = sent ?? {};
  // A list would be an update pipeline, and an operator could move the record unseen.
  if (!isPlainObject(body)) throw fieldError('body', `The body must be an object, but is ${describeValue(body)}.`);
  const operator = Object.keys(body).find((key) => key.startsWith('$'));
  if (operator !== undefined) throw fieldError('body', `The body cannot hold the operator ${describeValue(operator)}.`);
  return { type: scalarAt(body, typePath), id: scalarAt(body, idPath) };
}

/**
 * Lets a request through if the bound authorizer allows the owner that its body names. A body without one is refused.
 */
export function authorizeOwnerInRequest(paths?: Partial<OwnerPaths>): RequestHandler {
  const where = readPaths('authorizeOwnerInRequest()', paths);
  return guard(async (req) => {
    const user = await currentUser(req);
    const unparsed = unparsedBodyError('authorizeOwnerInRequest()', req);
    if (unparsed?.code === 'INVALID_SETUP') throw unparsed;
    const owner = ownerIn(req.body, where);
    if (owner.type === undefined || owner.id === undefined) throw refusal(user);
    await assertOwnerAllowed(user, owner);
  });
}

/** Checks the owner of the document in `res.locals[name]` and, if the body would move it, the new owner too. */
export function authorizeOwnerOfBoundModel(name: string, paths?: Partial<OwnerPaths>): RequestHandler {
  const caller = 'authorizeOwnerOfBoundModel()';
  checkArgument(caller, 'the name of a local', name, aName);
  const where = readPaths(caller, paths);
  return guard(async (req, res) => {
    assertInExpress(caller, res, 'authorizeAccessTo()');
    const document: unknown = res.locals[name];
    if (document === null) throw notFound(name);
    if (document === undefined) {
      throw new TiesError(
        'INVALID_SETUP',
        `${caller} found nothing in res.locals.${name}. Load it in an earlier handler.`,
      );
    }
    const user = await currentUser(req);
    const wanted = ownerIn(req.body, where);
    const record = readSubject(document, 'record');
    const unparsed = unparsedBodyError(caller, req);
    if (unparsed) refuseOrWarn('guard before the body parser', record.model, unparsed);
    const context = contextOf([record]);
    const stored = await storedOwnerOf(context, record, where);
    await assertOwnerAllowed(user, stored, context.session);
    if (wanted.type === undefined && wanted.id === undefined) return;
    await assertOwnerAllowed(user, { type: wanted.type ?? stored.type, id: wanted.id ?? stored.id }, context.session);
  });
}

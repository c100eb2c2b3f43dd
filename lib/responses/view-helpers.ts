import { type Context, withoutSession } from '../core/db/context';
import { TiesError } from '../core/errors';
import { isSameDatabase } from '../core/mongoose/models';
import type { PermissionName } from '../core/names';
import { isSameId, parseId } from '../core/subjects/ids';
import { readSubject, readUser } from '../core/subjects/read-subjects';
import { distinctSubjects, type MaybeUser, recognise, Ref, type Subject, subjectKey } from '../core/subjects/refs';
import { groupBy, isObject, toList } from '../core/values';
import { ownersOf } from '../ownership/who-owns-what';
import type { Ids } from '../roles/names';
import { Access } from '../roles/resolution/access';
import type { GrantsLoader } from '../roles/resolution/load-grants';
import { subjectsAmong } from './template-locals';

/** What `viewHelpers()` gives a template. All are synchronous, since an un-awaited promise would be truthy. */
export interface ViewHelpers {
  /** Whether `user` owns the document, which must be among the template's locals. */
  owns(user: MaybeUser, document: Subject): boolean;
  /** Whether the current user holds any of the permissions. */
  userCan<Text extends string>(permissions: Ids<PermissionName, Text>): boolean;
  /** Whether the current user has one of these ids: an id, a document, a list or `'1|2'`. */
  userIs(ids: unknown): boolean;
  /** Both `userIs` and `userCan`. */
  userIsAndCan<Text extends string>(ids: unknown, permissions: Ids<PermissionName, Text>): boolean;
  /** `userIsAndCan(ids, ownPermissions)`, or else `userCan(anyPermissions)`. */
  authorOrCan<Own extends string, Any extends string>(
    ids: unknown,
    ownPermissions: Ids<PermissionName, Own>,
    anyPermissions: Ids<PermissionName, Any>,
  ): boolean;
}

function isUser(user: Ref, candidate: unknown): boolean {
  const subject = candidate instanceof Ref || !isObject(candidate) ? candidate : recognise(candidate);
  if (subject instanceof Ref) return subject.key === user.key;
  const id = parseId(user.model, candidate);
  return id !== undefined && isSameId(id, user.id);
}

async function loadOwns(locals: object): Promise<ViewHelpers['owns']> {
  const databases = await Promise.all(
    Array.from(
      groupBy(subjectsAmong(locals), ({ model }) => model.db),
      async ([connection, things]) => ({
        connection,
        keys: new Set(things.map(subjectKey)),
        owners: await ownersOf(withoutSession(connection), distinctSubjects(things)),
      }),
    ),
  );
  return (who, what) => {
    const [user, thing] = [readUser(who), readSubject(what, 'document')];
    const database = databases.find(
      ({ connection, keys }) => keys.has(thing.key) && isSameDatabase(connection, thing.model.db),
    );
    if (!database) {
      throw new TiesError(
        'INVALID_SETUP',
        `owns() was asked about a ${thing.type} that is not among the template's locals. Pass it to res.render().`,
      );
    }
    const owner = database.owners.get(thing.key);
    return owner !== undefined && user?.key === subjectKey(owner) && isSameDatabase(user.model.db, database.connection);
  };
}

export async function loadViewHelpers(
  context: Context,
  user: Ref | null,
  loadGrants: GrantsLoader,
  locals: object,
): Promise<ViewHelpers> {
  const [held, owns] = await Promise.all([loadGrants(context, user), loadOwns(locals)]);
  const access = new Access(context.connection, held);
  const userCan = (permissions: Ids): boolean => access.hasPermission(permissions);
  const userIs = (ids: unknown): boolean => {
    // The whole text counts too, since some providers' ids hold a bar, as in `auth0|123`.
    const candidates = typeof ids === 'string' ? [ids, ...ids.split('|').map((id) => id.trim())] : toList(ids);
    return user !== null && candidates.some((candidate) => isUser(user, candidate));
  };
  const userIsAndCan = (ids: unknown, permissions: Ids): boolean => userIs(ids) && userCan(permissions);
  return {
    owns,
    userCan,
    userIs,
    userIsAndCan,
    authorOrCan: (ids, own, any) => userIsAndCan(ids, own) || userCan(any),
  };
}

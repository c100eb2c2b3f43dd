import type { ClientSession, Connection } from 'mongoose';
import { defaultConnection } from '../config';
import { isDocument } from '../mongoose/any-types';
import { ambientSession } from '../mongoose/internals/connections';
import { assertSameDatabase } from '../mongoose/models';
import type { ReadAhead } from '../reading-ahead/read-ahead';
import type { Ref } from '../subjects/refs';
import { checkOptions } from '../validation/check-options';
import { aSession, type Expectations } from '../validation/expectations';
import type { Dictionary } from '../values';

/** The last argument of every call that touches the database. */
export interface SessionOptions {
  /** `null` stays outside a document's session and the surrounding transaction. */
  session?: ClientSession | null;
}

export const SESSION_OPTIONS: Expectations<SessionOptions> = { session: aSession };

/** The connection and the session that one call uses for all its commands. */
export interface Context {
  readonly connection: Connection;
  readonly session: ClientSession | undefined;
  /** Documents that the reads in `stored-documents.ts` see as they would be after their save. */
  readonly unsaved?: Unsaved;
  /** What this one check or list has read early. Those same reads look there first. */
  readonly ahead?: ReadAhead;
}

/** Gives an aggregation expression for a document after its update, with at least these paths. */
export type AfterUpdate = (paths: readonly string[]) => unknown;

/** Drafts, or stored documents with an update that has not been sent yet, by their subject keys. */
export type Unsaved =
  | { isDraft: true; byKey: ReadonlyMap<string, Dictionary> }
  | { isDraft: false; byKey: ReadonlyMap<string, AfterUpdate> };

/**
 * Finds a call's session: the option, or else a transaction that a subject's document is in, or else the surrounding
 * transaction, or else a document's plain session.
 */
function sessionOf(connection: Connection, subjects: Subjects, options: SessionOptions): ClientSession | undefined {
  if (options.session !== undefined) return options.session ?? undefined;
  let found = ambientSession(connection);
  if (found?.hasEnded) found = undefined;
  for (const subject of subjects) {
    const session = isDocument(subject?.source) ? subject.source.$session() : null;
    if (!session || session.hasEnded) continue;
    if (session.inTransaction()) return session;
    found ??= session;
  }
  return found;
}

type Subjects = readonly (Ref | null | undefined)[];

/**
 * The context of a call with these subjects. Throws unless they are all in one database, that of `connection` if it is
 * given.
 */
export function contextOf(subjects: Subjects, options: SessionOptions = {}, connection?: Connection): Context {
  for (const subject of subjects) {
    if (!subject) continue;
    connection ??= subject.model.db;
    assertSameDatabase(connection, subject.model.db);
  }
  connection ??= defaultConnection();
  return { connection, session: sessionOf(connection, subjects, options) };
}

/** Checks the options of a call that takes only `session`, and gives its context. */
export function sessionOnlyContext(
  caller: string,
  subjects: Subjects,
  options?: SessionOptions,
  connection?: Connection,
): Context {
  return contextOf(subjects, checkOptions(caller, options, SESSION_OPTIONS), connection);
}

export function withoutSession(connection: Connection): Context {
  return { connection, session: undefined };
}

export function inTransaction({ session }: Context): boolean {
  return session?.inTransaction() ?? false;
}

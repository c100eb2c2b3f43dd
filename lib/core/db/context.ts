import mongoose, { type ClientSession, type Connection } from 'mongoose';
import { reportFailure } from '../config';
import { ambientSession, isDocument } from '../mongoose/internals';
import { assertSameDatabase } from '../mongoose/models';
import type { Ref } from '../subjects/refs';
import { aSession, checkOptions, type Expectations } from '../validation/check-options';

/** The last argument of every call that touches the database. */
export interface SessionOptions {
  /** `null` stays outside a document's session and the surrounding transaction. */
  session?: ClientSession | null;
}

export const SESSION_OPTIONS: Expectations<SessionOptions> = { session: aSession };

/** Where one call runs. */
export interface Context {
  readonly connection: Connection;
  readonly session: ClientSession | undefined;
}

/** The one place that knows the three sources of a session: the option, a document, the surrounding transaction. */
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

/** The context of a call: its subjects' database, which must be `connection` too if that is given. */
export function contextOf(subjects: Subjects, options: SessionOptions = {}, connection?: Connection): Context {
  for (const subject of subjects) {
    if (!subject) continue;
    connection ??= subject.model.db;
    assertSameDatabase(connection, subject.model.db);
  }
  connection ??= mongoose.connection;
  return { connection, session: sessionOf(connection, subjects, options) };
}

/** The context of a call whose only option is `session`. */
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

/** Runs work for each item: side by side, or in turn under a session, which takes one command at a time. */
export async function runEach<Item, Result>(
  context: Context,
  items: Iterable<Item>,
  work: (item: Item) => Promise<Result>,
): Promise<Result[]> {
  if (!context.session) return Promise.all(Array.from(items, work));
  const results: Result[] = [];
  for (const item of items) results.push(await work(item));
  return results;
}

/**
 * Runs work that follows a write which already counts. Its failure goes to `onError`, since the call did succeed;
 * but in a transaction the failure has undone that write too, so there it is thrown.
 */
export async function followUp(context: Context, work: () => Promise<unknown>): Promise<void> {
  const transactional = inTransaction(context);
  try {
    await work();
  } catch (error) {
    if (transactional) throw error;
    reportFailure(error);
  }
}

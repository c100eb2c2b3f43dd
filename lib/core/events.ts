import { EventEmitter } from 'node:events';
import type { Connection } from 'mongoose';
import { inScope } from './actor';
import { reportFailure } from './config';
import { afterCommit } from './db/after-commit';
import type { Context } from './db/context';
import type { FlagRecord, GrantRecord, OwnershipRecord, PermissionRecord, RoleSnapshot } from './record-types';
import { shared } from './shared-state';
import type { Ref } from './subjects/refs';
import type { Meta } from './validation/read-meta';

/** What a listener is given. */
export interface TiesEvent<Record> {
  /** The tie that began or ended. */
  record: Record;
  /** The tie that it replaced: the other vote, the former ownership, the grant with its former expiry. */
  previous: Record | null;
  connection: Connection;
}

/** A change of a grant. `by` and `meta` are those of the call that made the change, if it had them. */
export interface GrantEvent extends TiesEvent<GrantRecord> {
  by?: Ref;
  meta?: Meta;
}

/** A role or a permission that was created, edited or deleted. */
export interface CatalogueEvent<Record> {
  /** As it is now, or `null` if it was deleted. */
  record: Record | null;
  /** As it was, or `null` if it was created. */
  previous: Record | null;
  connection: Connection;
}

/** The events by name. */
export interface TiesEvents {
  flagged: [TiesEvent<FlagRecord>];
  unflagged: [TiesEvent<FlagRecord>];
  ownershipAssigned: [TiesEvent<OwnershipRecord>];
  ownershipTransferred: [TiesEvent<OwnershipRecord>];
  ownershipRevoked: [TiesEvent<OwnershipRecord>];
  roleAdded: [GrantEvent];
  roleRemoved: [GrantEvent];
  /** A permission that a holder was given directly. */
  permissionAdded: [GrantEvent];
  permissionRemoved: [GrantEvent];
  roleChanged: [CatalogueEvent<RoleSnapshot>];
  permissionChanged: [CatalogueEvent<PermissionRecord>];
}

/** Announces each real change made by this process, after its commit. A failing listener goes to `onError`. */
export const events = shared('events', () => new EventEmitter<TiesEvents>());

type RecordOf<Name extends keyof TiesEvents> = TiesEvents[Name][0]['record'];

/** Emits an event, or in a transaction queues it until the commit. Listeners have no actor, and are not awaited. */
export function announce<Name extends keyof TiesEvents>(
  context: Context,
  name: Name,
  record: RecordOf<Name>,
  previous: RecordOf<Name> | null = null,
  cause: Pick<GrantEvent, 'by' | 'meta'> = {},
): void {
  afterCommit(context, () => {
    const event = { record, previous, connection: context.connection, ...cause };
    for (const listener of (events as EventEmitter).rawListeners(name)) {
      new Promise((resolve) => {
        resolve(inScope(undefined, (): unknown => listener.call(events, event)));
      }).catch(reportFailure);
    }
  });
}

/** Whether anyone listens to these events. If not, a bulk change can skip reading back what it changed. */
export function hasListener(...names: (keyof TiesEvents)[]): boolean {
  return names.some((name) => events.listenerCount(name) > 0);
}

import { EventEmitter } from 'node:events';
import type { Connection } from 'mongoose';
import { reportFailure } from './config';
import { afterCommit } from './db/after-commit';
import type { Context } from './db/context';
import type { FlagRecord, GrantRecord, OwnershipRecord } from './record-types';
import { shared } from './shared-state';

/** What a listener is given. */
export interface TiesEvent<Record> {
  /** The tie that began or ended. */
  record: Record;
  /** The tie that it replaced: the other vote, the former ownership, the grant with its former expiry. */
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
  roleAdded: [TiesEvent<GrantRecord>];
  roleRemoved: [TiesEvent<GrantRecord>];
  /** A permission that a holder was given directly. */
  permissionAdded: [TiesEvent<GrantRecord>];
  permissionRemoved: [TiesEvent<GrantRecord>];
}

/** Announces each real change made by this process, after its commit. A failing listener goes to `onError`. */
export const events = shared('events', () => new EventEmitter<TiesEvents>());

type RecordOf<Name extends keyof TiesEvents> = TiesEvents[Name][0]['record'];

/** Emits an event, or in a transaction queues it until the commit. The caller does not wait for the listeners. */
export function announce<Name extends keyof TiesEvents>(
  context: Context,
  name: Name,
  record: RecordOf<Name>,
  previous: RecordOf<Name> | null = null,
): void {
  afterCommit(context, () => {
    const event = { record, previous, connection: context.connection };
    for (const listener of (events as EventEmitter).rawListeners(name)) {
      new Promise((resolve) => {
        resolve(listener.call(events, event));
      }).catch(reportFailure);
    }
  });
}

/** Whether anyone listens to these events. If not, a bulk change can skip reading back what it changed. */
export function hasListener(...names: (keyof TiesEvents)[]): boolean {
  return names.some((name) => events.listenerCount(name) > 0);
}

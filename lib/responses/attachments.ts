import type { Connection } from 'mongoose';
import type { OwnerFields } from '../core/config';
import { withoutSession } from '../core/context';
import { isSameDatabase } from '../core/models';
import { distinct, identityIn, keyIn, type Ref, userOf } from '../core/subjects';
import { jsonId, loadSummaries } from '../core/summaries';
import { groupBy } from '../core/values';
import { loadStates } from '../flags/states';
import { FLAGABLE } from '../flags/types';
import { currentLinks } from '../ownership/chains';
import { recentRegistry } from '../ownership/registry';
import type { Snapshot } from './snapshot';

/** A key that responses gain. */
export interface Attachment {
  key: string;
  /** Looks up all the subjects at once, and gives a reader for each one's value: `undefined` where it gets no key. */
  load(connection: Connection, subjects: Ref[]): Promise<(subject: Ref) => unknown>;
}

export function ownershipAttachment(key: string, ownerFields?: OwnerFields): Attachment {
  return {
    key,
    async load(connection, subjects) {
      const context = withoutSession(connection);
      const registry = await recentRegistry.get(connection);
      const links = await currentLinks(context, distinct(subjects.filter(({ model }) => registry.isOwnable(model))));
      const owners = await loadSummaries(
        context,
        Array.from(links.values(), (link) => identityIn('owner', link)),
        ownerFields,
      );
      return (subject) => {
        if (!registry.isOwnable(subject.model)) return undefined;
        const link = links.get(subject.key);
        if (!link) return null;
        return {
          id: link.id,
          owner_id: jsonId(link.owner_id),
          owner_type: registry.shown(link.owner_type),
          ownable_id: jsonId(link.ownable_id),
          ownable_type: registry.shown(link.ownable_type),
          is_current: true,
          owner: owners.get(keyIn('owner', link)) ?? null,
        };
      };
    },
  };
}

export function flagsAttachment(key: string, types: readonly string[], findUser: () => unknown): Attachment {
  return {
    key,
    async load(connection, subjects) {
      const targets = distinct(subjects.filter(({ model }) => FLAGABLE.of(model)));
      if (targets.length === 0) return () => undefined;
      const user = userOf(await findUser());
      const viewer = user && isSameDatabase(user.model.db, connection) ? user : null;
      const statesOf = await loadStates(connection, viewer, targets, types);
      return (subject) => FLAGABLE.of(subject.model) && statesOf(subject);
    },
  };
}

export async function attach(snapshot: Snapshot, attachments: readonly Attachment[]): Promise<void> {
  for (const [connection, occurrences] of groupBy(snapshot.occurrences, ({ subject }) => subject.model.db)) {
    const subjects = occurrences.map(({ subject }) => subject);
    const loaded = await Promise.all(
      attachments.map(async (attachment) => ({
        key: attachment.key,
        read: await attachment.load(connection, subjects),
      })),
    );
    for (const { subject, copy } of occurrences) {
      for (const { key, read } of loaded) {
        const value = read(subject);
        if (value !== undefined) snapshot.add(copy, key, value);
      }
    }
  }
}

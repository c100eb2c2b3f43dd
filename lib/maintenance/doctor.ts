import type { Connection } from 'mongoose';
import { config } from '../core/config';
import { type Context, withoutSession } from '../core/db/context';
import { databaseOf, FROM_PRIMARY } from '../core/db/driver';
import { migrate, missingIndexes } from '../core/db/indexes';
import { baseModelsOf } from '../core/mongoose/models';
import { isCollated } from '../core/narrowing/collation';
import { unique } from '../core/values';
import { checkCounters, correctCounters } from '../flags/counters/recount';
import { CLAIMED } from '../flags/removal';
import { flags } from '../flags/rows';
import { archiveWhere } from '../ownership/history';
import { mirroredModelsOf } from '../ownership/mirror/schema-paths';
import { checkMirrors, mendMirrors } from '../ownership/mirror/sync';
import { ownerships, STRAY, UNFINISHED } from '../ownership/rows';
import { removeGrants } from '../roles/removal';
import { BUILT_IN, granting, type GrantKind, grants, permissions, ROLE_LIST, roles } from '../roles/rows';
import { checkReference, ofKnownType, referencesIn } from './orphans';
import { placesWithoutHolder } from './places-without-holder';
import { mendStrayOwnerships } from './stray-ownerships';

/** One kind of damage in one place. */
export interface Finding {
  kind:
    | 'missing_index'
    | 'no_holder'
    | 'orphan_rows'
    | 'stray_ownerships'
    | 'unfinished_history'
    | 'wrong_collation'
    | 'wrong_counters'
    | 'wrong_mirror';
  where: string;
  count: number;
}

/** Whether `fix` mends it. A collection's collation cannot be changed, and only a person can choose a new holder. */
export function isMendable({ kind }: Finding): boolean {
  return kind !== 'wrong_collation' && kind !== 'no_holder';
}

export interface Diagnosis {
  findings: Finding[];
  /** The types that rows name and that have no model here. None of their documents counts as gone. */
  unchecked: string[];
}

export interface DoctorOptions {
  fix: boolean;
  /** Told what is being checked, and how many of those have been. */
  onProgress?: (step: string, checked: number) => void;
}

class Examination {
  readonly findings = new Map<string, Finding>();
  readonly unchecked = new Set<string>();
  readonly #context: Context;
  readonly #options: DoctorOptions;

  constructor(context: Context, options: DoctorOptions) {
    this.#context = context;
    this.#options = options;
  }

  async indexes(): Promise<void> {
    const { connection } = this.#context;
    const missing = await missingIndexes(connection);
    let built: Promise<void> | undefined;
    for (const index of missing)
      await this.#found('missing_index', index, 1, () => (built ??= migrate({ connection })));
  }

  async collations(): Promise<void> {
    const ours: string[] = Object.values(config().collections);
    const database = await databaseOf(this.#context.connection);
    for await (const { name, options } of database.listCollections({}, { ...FROM_PRIMARY, nameOnly: false })) {
      if (ours.includes(name) && isCollated(options?.collation)) await this.#found('wrong_collation', name, 1);
    }
  }

  async strayOwnerships(): Promise<void> {
    const count = await ownerships.count(this.#context, STRAY);
    await this.#found('stray_ownerships', ownerships.name, count, () => mendStrayOwnerships(this.#context));
  }

  async history(): Promise<void> {
    const count = await ownerships.count(this.#context, UNFINISHED);
    await this.#found('unfinished_history', ownerships.name, count, () => archiveWhere(this.#context, UNFINISHED));
  }

  async goneDocuments(): Promise<void> {
    for (const reference of referencesIn(this.#context)) {
      const step = `${reference.table.name}.${reference.part}`;
      let total = 0;
      for await (const { type, checked, gone } of checkReference(this.#context, reference)) {
        this.#options.onProgress?.(step, (total += checked));
        if (!gone) this.unchecked.add(type);
        const count = gone?.reduce((sum, { rows }) => sum + rows, 0) ?? 0;
        await this.#found('orphan_rows', `${step} ${type}`, count, () => reference.mend(gone ?? []));
      }
    }
  }

  async halfRemovedFlags(): Promise<void> {
    const filter = { ...CLAIMED, target_type: ofKnownType(this.#context) };
    const count = await flags.count(this.#context, filter);
    await this.#found('orphan_rows', `${flags.name} half removed`, count, () => flags.removeAll(this.#context, filter));
  }

  /** Finds the grants and the roles that name a role or a permission which is gone. */
  async goneIds(kind: GrantKind): Promise<void> {
    const context = this.#context;
    const list = ROLE_LIST[kind];
    // Read the uses before the roles. The other way round, a role that is created and granted in between would look
    // gone.
    const granted = await grants.aggregate<{ _id: string | null }>(context, [{ $group: { _id: `$${kind}` } }]);
    const listed = (await roles.find(context, {})).flatMap((role) => role[list]);
    const rows = await (kind === 'role' ? roles : permissions).find(context, {});
    const known = new Set([...(kind === 'role' ? BUILT_IN.keys() : []), ...rows.map(({ _id }) => _id)]);
    const gone = {
      $in: unique([...granted.flatMap(({ _id }) => _id ?? []), ...listed]).filter((id) => !known.has(id)),
    };

    const filter = { ...granting(kind, gone), holder_type: ofKnownType(context) };
    const count = await grants.count(context, filter);
    await this.#found('orphan_rows', `${grants.name}.${kind}`, count, () => removeGrants(context, filter));
    const pull = (): Promise<void> => roles.changeAll(context, { [list]: gone }, { $pull: { [list]: gone } });
    await this.#found('orphan_rows', `${roles.name}.${list}`, await roles.count(context, { [list]: gone }), pull);
  }

  async placesWithoutHolder(): Promise<void> {
    for await (const { role, place } of placesWithoutHolder(this.#context))
      await this.#found('no_holder', `${role} in ${place.type}:${String(place.id)}`, 1);
  }

  async counters(): Promise<void> {
    for (const model of baseModelsOf(this.#context.connection)) {
      let total = 0;
      for await (const { checked, corrections } of checkCounters(this.#context, model)) {
        this.#options.onProgress?.(`${model.modelName} counters`, (total += checked));
        const mend = (): Promise<number> => correctCounters(this.#context, model, corrections);
        await this.#found('wrong_counters', model.modelName, corrections.length, mend);
      }
    }
  }

  async mirrors(): Promise<void> {
    for (const model of mirroredModelsOf(this.#context)) {
      let total = 0;
      for await (const { checked, faults } of checkMirrors(this.#context, model)) {
        this.#options.onProgress?.(`${model.modelName} owners`, (total += checked));
        await this.#found('wrong_mirror', model.modelName, faults.length, () =>
          mendMirrors(this.#context, model, faults),
        );
      }
    }
  }

  async #found(kind: Finding['kind'], where: string, count: number, mend?: () => Promise<unknown>): Promise<void> {
    if (count === 0) return;
    const key = `${kind} ${where}`;
    this.findings.set(key, { kind, where, count: count + (this.findings.get(key)?.count ?? 0) });
    if (this.#options.fix) await mend?.();
  }
}

/** Finds what crashes, races and deletes past Mongoose have left. Without `fix` it writes nothing. */
export async function doctor(connection: Connection, options: DoctorOptions): Promise<Diagnosis> {
  const examination = new Examination(withoutSession(connection), options);
  await examination.indexes();
  await examination.collations();
  await examination.strayOwnerships();
  await examination.history();
  await examination.goneDocuments();
  await examination.halfRemovedFlags();
  await examination.goneIds('role');
  await examination.goneIds('permission');
  await examination.placesWithoutHolder();
  // Last, since the other repairs remove flags and end ownerships.
  await examination.mirrors();
  await examination.counters();
  return { findings: [...examination.findings.values()], unchecked: [...examination.unchecked].sort() };
}

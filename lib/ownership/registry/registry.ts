import type { Connection, mongo } from 'mongoose';
import { config } from '../../core/config';
import { Table } from '../../core/db/table';
import { TtlCache } from '../../core/db/ttl-cache';
import type { AnyModel } from '../../core/mongoose/any-types';
import { childrenOf, storedTypeOf } from '../../core/mongoose/models';
import { shared } from '../../core/shared-state';
import { OWNABLE, OWNER } from '../plugin-settings';

/** A model that was made ownable while running. */
export interface RegistryEntry {
  id: string;
  /** What responses and requests call the model. */
  name: string;
  model_class: string;
  description: string | null;
  is_active: boolean;
  created_at: Date;
  updated_at: Date;
}

export interface EntryRow extends Omit<RegistryEntry, 'id'> {
  _id: mongo.ObjectId;
  folded_name: string;
}

export const registryEntries = new Table<EntryRow>('ownableModels', [
  { name: 'name', key: { folded_name: 1 }, unique: true },
  { name: 'model', key: { model_class: 1 }, unique: true },
]);

export function foldCase(name: string): string {
  return name.normalize('NFKC').toLowerCase();
}

/** Which models of a connection take part in ownership, and what they are called outside. */
export class Registry {
  readonly #connection: Connection;
  readonly #names: ReadonlyMap<string, string>;

  constructor(connection: Connection, active: readonly EntryRow[]) {
    this.#connection = connection;
    this.#names = new Map(active.map((row) => [row.model_class, row.name]));
  }

  isOwnable(model: AnyModel): boolean {
    if (OWNABLE.ofModel(model) || this.#names.has(storedTypeOf(model))) return true;
    return config().ownableModels.some((name) => name === model.modelName || name === model.baseModelName);
  }

  isOwner(model: AnyModel): boolean {
    return (
      OWNER.ofModel(model) !== undefined ||
      [model.modelName, storedTypeOf(model)].includes(config().ownerModel) ||
      this.isOwnable(model)
    );
  }

  publicName(type: string): string {
    return this.#names.get(type) ?? type;
  }

  /**
   * Finds the model with this name among those that `accepts` allows. If no name fits exactly, one that differs only in
   * letter case will do, provided there is just one. The base of an accepted discriminator counts too, since answers
   * show the base's name.
   */
  resolve(name: string, accepts: (model: AnyModel) => boolean): AnyModel | undefined {
    const models = Object.values(this.#connection.models).filter((model) =>
      [model, ...childrenOf(model)].some(accepts),
    );
    const exact =
      models.find(({ modelName }) => modelName === name) ??
      models.find(({ modelName }) => this.publicName(modelName) === name);
    const folded = foldCase(name);
    const near = models.filter(({ modelName }) =>
      [modelName, this.publicName(modelName)].map(foldCase).includes(folded),
    );
    return exact ?? (near.length === 1 ? near[0] : undefined);
  }
}

export const registryCache = shared(
  'registry cache',
  () =>
    new TtlCache(
      async (context) => new Registry(context.connection, await registryEntries.find(context, { is_active: true })),
    ),
);

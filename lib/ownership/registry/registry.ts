import type { Connection, mongo } from 'mongoose';
import { config } from '../../core/config';
import { Table } from '../../core/db/table';
import { RecentValue } from '../../core/db/ttl-cache';
import type { AnyModel } from '../../core/mongoose/internals';
import { childrenOf, typeOf } from '../../core/mongoose/models';
import { OWNABLE, OWNER } from '../rows';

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

export const entries = new Table<EntryRow>('ownableModels', [
  { name: 'name', key: { folded_name: 1 }, unique: true },
  { name: 'model', key: { model_class: 1 }, unique: true },
]);

export function fold(name: string): string {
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
    if (OWNABLE.of(model) || this.#names.has(typeOf(model))) return true;
    return config().ownableModels.some((name) => name === model.modelName || name === model.baseModelName);
  }

  isOwner(model: AnyModel): boolean {
    return (
      OWNER.of(model) !== undefined ||
      [model.modelName, typeOf(model)].includes(config().ownerModel) ||
      this.isOwnable(model)
    );
  }

  shown(type: string): string {
    return this.#names.get(type) ?? type;
  }

  /**
   * The accepted model that goes by this name: exactly, or else in another letter case if only one does. The base of an
   * accepted discriminator counts too, since answers show that name.
   */
  resolve(name: string, accepts: (model: AnyModel) => boolean): AnyModel | undefined {
    const models = Object.values(this.#connection.models).filter((model) =>
      [model, ...childrenOf(model)].some(accepts),
    );
    const exact =
      models.find(({ modelName }) => modelName === name) ??
      models.find(({ modelName }) => this.shown(modelName) === name);
    const folded = fold(name);
    const near = models.filter(({ modelName }) => [modelName, this.shown(modelName)].map(fold).includes(folded));
    return exact ?? (near.length === 1 ? near[0] : undefined);
  }
}

export const recentRegistry = new RecentValue(
  async (context) => new Registry(context.connection, await entries.find(context, { is_active: true })),
);

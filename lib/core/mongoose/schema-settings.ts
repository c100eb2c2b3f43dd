import type { AnyModel, AnySchema } from './any-types';

/**
 * The settings that a plugin left on a schema. They are kept in a static, since that is what survives `clone()` and
 * reaches discriminators.
 */
export class SchemaSetting<Settings> {
  readonly #key: string;

  constructor(name: string) {
    this.#key = `$ties:${name}`;
  }

  ofSchema(schema: AnySchema): Settings | undefined {
    return (schema.statics as Record<string, (() => Settings) | undefined>)[this.#key]?.();
  }

  ofModel(model: AnyModel): Settings | undefined {
    return this.ofSchema(model.schema);
  }

  set(schema: AnySchema, settings: Settings): void {
    schema.static(this.#key, () => settings);
  }
}

/** Marks schemas that have the hooks for lean results, query helpers and deletes. */
export const TRACKED = new SchemaSetting<true>('tracked');

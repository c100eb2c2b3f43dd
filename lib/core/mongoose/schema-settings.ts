import type { AnyModel, AnySchema } from './any-types';

/**
 * A value that a plugin stores on a schema. It is kept in a static, because statics survive `clone()` and are inherited
 * by discriminators.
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

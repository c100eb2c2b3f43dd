import type { AnyModel, AnySchema } from './internals';

/**
 * The settings that a plugin left on a schema. They are kept in a static, since that is what survives `clone()` and
 * reaches discriminators.
 */
export class Trait<Settings> {
  readonly #key: string;

  constructor(name: string) {
    this.#key = `$ties:${name}`;
  }

  on(schema: AnySchema): Settings | undefined {
    return (schema.statics as Record<string, (() => Settings) | undefined>)[this.#key]?.();
  }

  of(model: AnyModel): Settings | undefined {
    return this.on(model.schema);
  }

  set(schema: AnySchema, settings: Settings): void {
    schema.static(this.#key, () => settings);
  }
}

/** Marks schemas that have the hooks for lean results, query helpers and deletes. */
export const TRACKED = new Trait<true>('tracked');

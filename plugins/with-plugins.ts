import type {
  ApplySchemaOptions,
  ObtainDocumentType,
  ObtainSchemaGeneric,
  ResolveSchemaOptions,
  Schema,
} from 'mongoose';
import type { AnySchema } from '../lib/core/mongoose';
import { aFunction, checkArgument } from '../lib/core/options';
import { toList } from '../lib/core/values';
import type { FlagCounterFields } from './flagable';

/* eslint-disable @typescript-eslint/no-explicit-any -- these take apart any schema's and any plugin's own types */
type AnyPlugin = (schema: any, options?: any) => void;

/** A plugin, or a plugin and its options. */
type Entry = AnyPlugin | readonly [AnyPlugin, object];

type PluginOf<Item> = Item extends readonly [infer First, unknown] ? First : Item;

/** Holds the options of each entry to those of its plugin. */
type Checked<Entries> = {
  [Index in keyof Entries]: Entries[Index] extends readonly [infer First extends AnyPlugin, infer Options]
    ? readonly [
        First,
        NonNullable<Parameters<First>[1]> &
          Record<Exclude<keyof Options, keyof NonNullable<Parameters<First>[1]>>, never>,
      ]
    : Entries[Index];
};

type Omitted<Item> = Item extends readonly [unknown, { omit: readonly (infer Name extends string)[] }] ? Name : never;

type Without<Group, Names extends string> = [Names] extends [never] ? Group : Omit<Group, Names>;

type Added<Item, Kind extends string> = Kind extends 'fields'
  ? Item extends readonly [unknown, { counters: true | readonly string[] }]
    ? Without<FlagCounterFields, Omitted<Item>>
    : unknown
  : PluginOf<Item> extends { added?: infer Members }
    ? NonNullable<Members> extends Record<Kind, infer Group>
      ? Without<Group, Omitted<Item>>
      : unknown
    : unknown;

type All<Entries, Kind extends string> = Entries extends readonly [infer First, ...infer Rest]
  ? Added<First, Kind> & All<Rest, Kind>
  : unknown;

/** A schema with the methods, statics, query helpers and fields of some plugins. */
export type Extended<Base, Entries> =
  Base extends Schema<infer Raw, infer Model, any, any, infer Virtuals, any, infer Options, infer Fields>
    ? Fields & All<Entries, 'fields'> extends infer Whole extends ApplySchemaOptions<
        ObtainDocumentType<Whole, Raw, ResolveSchemaOptions<Options>>,
        ResolveSchemaOptions<Options>
      >
      ? Schema<
          Raw,
          Model,
          ObtainSchemaGeneric<Base, 'TInstanceMethods'> & All<Entries, 'methods'>,
          ObtainSchemaGeneric<Base, 'TQueryHelpers'> & All<Entries, 'query'>,
          Virtuals,
          ObtainSchemaGeneric<Base, 'TStaticMethods'> & All<Entries, 'statics'>,
          Options,
          Whole
        >
      : never
    : never;
/* eslint-enable @typescript-eslint/no-explicit-any */

/** Applies plugins and gives back the schema, typed with what they add. Pass the result to `model()`. */
export function withPlugins<Base extends AnySchema, const Entries extends readonly Entry[]>(
  schema: Base,
  ...entries: Entries & Checked<Entries>
): Extended<Base, Entries> {
  for (const entry of entries as readonly Entry[]) {
    const [plugin, options] = toList<unknown>(entry);
    checkArgument('withPlugins()', 'each plugin', plugin, aFunction);
    schema.plugin(plugin as AnyPlugin, options);
  }
  return schema as unknown as Extended<Base, Entries>;
}

import type {
  ApplySchemaOptions,
  IfAny,
  Model,
  ObtainDocumentType,
  ObtainSchemaGeneric,
  ResolveSchemaOptions,
  Schema,
} from 'mongoose';
import type { AnyModel, AnySchema } from '../lib/core/mongoose/any-types';
import { checkArgument } from '../lib/core/validation/check-options';
import { aFunction } from '../lib/core/validation/expectations';
import { toList } from '../lib/core/values';
import type { Policy } from '../lib/policies/policy';
import { assertSchema } from './define-plugin';
import type { FlagCounterFields } from './flagable';
import type { OwnerMirrorFields } from './is-ownable';

/* eslint-disable @typescript-eslint/no-explicit-any -- these take apart any schema's and any plugin's own types */
type AnyPlugin = (schema: any, options: any) => void;

/** A plugin, or a plugin and its options. */
type PluginUse = AnyPlugin | readonly [AnyPlugin, object];

type Kind = 'methods' | 'statics' | 'query' | 'fields';

type PluginOf<Item> = Item extends readonly [infer First, unknown] ? First : Item;

type OptionsOf<Plugin> = Plugin extends (schema: any, options: infer Options) => void ? NonNullable<Options> : never;

type MembersOf<Plugin, Of extends Kind> = Plugin extends { added?: infer Members }
  ? NonNullable<Members> extends Record<Of, infer Group>
    ? Group
    : unknown
  : unknown;

/** What `omit` may name. */
type Omittable<Plugin> =
  | keyof (MembersOf<Plugin, 'methods'> & MembersOf<Plugin, 'statics'> & MembersOf<Plugin, 'query'>)
  | ('counters' extends keyof OptionsOf<Plugin> ? keyof FlagCounterFields : never)
  | ('mirror' extends keyof OptionsOf<Plugin> ? 'owner' : never);

/** Names are checked only where they are literals, and only for our own plugins. */
type CheckedOmit<Plugin, Names> = 'added' extends keyof Plugin
  ? [Names] extends [never]
    ? unknown
    : { omit: readonly Omittable<Plugin>[] }
  : unknown;

/** Checks the options that are paired with a plugin against those that it takes. */
type CheckedUse<Item> = Item extends readonly [infer Plugin, infer Given]
  ? readonly [
      Plugin,
      OptionsOf<Plugin> &
        Record<Exclude<keyof Given, keyof OptionsOf<Plugin> | 'deduplicate'>, never> &
        CheckedOmit<Plugin, Omitted<Item>>,
    ]
  : IfAny<OptionsOf<Item>, Item, OptionsOf<Item> extends Policy ? readonly [Item, Policy] : Item>;

type Checked<Uses> = { [Index in keyof Uses]: CheckedUse<Uses[Index]> };

type Omitted<Item> = Item extends readonly [unknown, { omit: readonly (infer Name)[] }]
  ? string extends Name
    ? never
    : Name
  : never;

/** Leaves the group as it is where it can, so that editors show its name. */
type Without<Group, Names> = [keyof Group & Names] extends [never] ? Group : Omit<Group, keyof Group & Names>;

type CountersOf<Item> = Item extends readonly [unknown, { counters: infer Counters }]
  ? [Counters] extends [true]
    ? FlagCounterFields<'like' | 'follow' | 'favorite' | 'upvote' | 'downvote'>
    : [Counters] extends [readonly (infer Type extends string)[]]
      ? FlagCounterFields<Type>
      : unknown
  : unknown;

type MirrorOf<Item> = Item extends readonly [unknown, { mirror: true }] ? OwnerMirrorFields : unknown;

/** The names that a type declares, which an index signature does not. */
type NamesIn<Own> = keyof { [Name in keyof Own as string extends Name ? never : Name]: unknown };

/** What the plugins add of one kind. As at run time, a name of the application's own wins. */
type Added<Uses, Of extends Kind, Own> = Uses extends readonly [infer Item, ...infer Rest]
  ? Without<
      Of extends 'fields' ? CountersOf<Item> & MirrorOf<Item> : MembersOf<PluginOf<Item>, Of>,
      Omitted<Item> | NamesIn<Own>
    > &
      Added<Rest, Of, Own>
  : unknown;

type Plus<Own, Uses, Of extends Kind, Taken = unknown> = Own & Added<Uses, Of, Own & Taken>;

/** Mongoose 8 leaves the methods, statics and query helpers of a schema's options out of its other type arguments. */
type Declared<Options, Of extends Kind> = IfAny<
  Options,
  unknown,
  Options extends Record<Of, infer Group> ? Group : unknown
>;

/** The statics of a model interface, as in `Schema<IPost, PostModel>`. */
type StaticsOf<Typed> = IfAny<
  Typed,
  unknown,
  [Exclude<keyof Typed, keyof AnyModel>] extends [never] ? unknown : Omit<Typed, keyof AnyModel>
>;

/** The paths that a document holds in another form than a lean result, as in a schema from `Schema.create()`. */
type Overrides<Raw, Hydrated> = IfAny<
  Raw,
  unknown,
  {
    [
      Path in keyof Hydrated as Path extends keyof Raw ? (Raw[Path] extends Hydrated[Path] ? never : Path) : never
    ]: Hydrated[Path];
  }
>;

/** A schema with the methods, statics, query helpers and fields of some plugins. */
export type Extended<Base, Uses> =
  Base extends Schema<infer Raw, infer Typed, any, any, infer Virtuals, any, infer Options, infer Fields>
    ? Plus<Fields, Uses, 'fields'> extends infer Whole extends ApplySchemaOptions<
        ObtainDocumentType<Whole, Plus<Raw, Uses, 'fields'>, ResolveSchemaOptions<Options>>,
        ResolveSchemaOptions<Options>
      >
      ? Schema<
          Plus<Raw, Uses, 'fields'>,
          Model<Plus<Raw, Uses, 'fields'>, any, any, any>,
          Plus<
            ObtainSchemaGeneric<Base, 'TInstanceMethods'> &
              Declared<Options, 'methods'> &
              Overrides<Raw, ObtainSchemaGeneric<Base, 'THydratedDocumentType'>>,
            Uses,
            'methods',
            IfAny<Fields, unknown, Fields> & Virtuals
          >,
          Plus<ObtainSchemaGeneric<Base, 'TQueryHelpers'> & Declared<Options, 'query'>, Uses, 'query'>,
          Virtuals,
          Plus<
            ObtainSchemaGeneric<Base, 'TStaticMethods'> & Declared<Options, 'statics'> & StaticsOf<Typed>,
            Uses,
            'statics'
          >,
          Options,
          Whole
        >
      : never
    : never;
/* eslint-enable @typescript-eslint/no-explicit-any */

/** Applies plugins and gives back the schema, typed with what they add. Pass the result to `model()`. */
export function withPlugins<Base extends AnySchema, const Uses extends readonly PluginUse[]>(
  schema: Base,
  // Where a check fails, the parameters are the checked ones alone, so that the error is at the wrong word.
  ...plugins: [Uses] extends [Checked<Uses>] ? Uses : Checked<Uses>
): Extended<Base, Uses> {
  assertSchema('withPlugins()', schema);
  for (const use of plugins as readonly PluginUse[]) {
    const [plugin, options] = toList<unknown>(use);
    checkArgument('withPlugins()', 'each plugin', plugin, aFunction);
    schema.plugin(plugin as AnyPlugin, options);
  }
  return schema as unknown as Extended<Base, Uses>;
}

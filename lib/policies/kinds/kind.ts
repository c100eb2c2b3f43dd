// A kind of rule, such as `rule.author()`, is one object that answers everything the library can ask about such a rule.
// To add a kind, write a file like `author.ts` and name it in `all.ts`. The compiler then asks for what is missing.
//
// Beside these members, each kind has a `builder`: an object whose one method becomes `rule.<name>()`. As a method, it
// takes its doc comment along into users' editors.
//
// A "leaf" is one use of a kind, with its arguments: `{ kind: 'author', path: 'writer' }`.

import type { Context } from '../../core/db/context';
import type { AnyModel, AnySchema } from '../../core/mongoose/any-types';
import type { Verdict } from '../../core/narrowing/verdicts';
import type { Identity, Ref } from '../../core/subjects/refs';
import type { GrantKind } from '../../roles/rows';
import type { Link } from '../links';
import type { Asked, UserSearch, UserTest } from '../people/user-search';
import type { Question } from '../question';
import type { Side, Truth } from '../truth';

/** A subdocument whose schema has a field rule. That rule has to be asked of the record that holds the subdocument. */
export interface Subdocument {
  schema: AnySchema;
  hasPath: (path: string) => boolean;
  /** `holder` becomes `card.holder`. Gives `undefined` inside a list or a Map, where there is no one such value. */
  pathInRecord: (path: string) => string | undefined;
}

/** What a sentence about a rule may call things. */
export interface Names {
  user: string;
  record: string;
  /** `the “folder” of this record`, or just the record if there is no path. */
  at: (path?: string) => string;
  itemOf: (kind: GrantKind, id: string) => string;
  /** Whether the reader may view these paths of the record. If not, the sentence must not give their values away. */
  mayView: (paths: readonly string[]) => boolean;
}

/** `{ who: 'Ada', yes: 'owns', no: 'does not own', what: 'this record' }`. */
export interface Sentence {
  who: string;
  yes: string;
  no: string;
  what: string;
}

/** What every kind has, `via` included. */
export interface KindBasics<Leaf> {
  /** How many arguments `rule.<name>()` takes. One more is refused, since it may be meant as a further condition. */
  argumentCount: number;

  /** Throws if the leaf does not fit the model's schema. `isNegated` tells whether it lies under a `not`. */
  validate(leaf: Leaf, model: AnyModel, isNegated: boolean): void;
  /** How the leaf gets from a record to other documents, if it does. */
  link(leaf: Leaf, model: AnyModel): Link | undefined;
  /**
   * The paths by which it ties a record to a user, the main one first. Whoever writes one of them changes who has
   * access, so updates are checked for them.
   */
  tyingPaths(leaf: Leaf, model: AnyModel): string[];
  /** Whether those paths say where the record lies, as a team or a folder does. Changing one is then a move. */
  isPlace: boolean;
  /** The same leaf for the record that holds a subdocument, or `undefined` if there is none that means the same. */
  inRecord(leaf: Leaf, subdocument: Subdocument): Leaf | undefined;

  /** What `explain()` shows between the brackets, as in `author(writer)`. */
  describeArguments(leaf: Leaf): string;
  /** What the Why page says of it. `undefined` if that depends on a real request. */
  describe(leaf: Leaf, names: Names): Sentence | undefined;
}

/** A kind that needs no other rule to be judged. That is every kind but `via`. */
export interface RuleKind<Leaf> extends KindBasics<Leaf> {
  /** What is known of all records without a query. `UNKNOWN` if it depends on the record. */
  withoutQuery(leaf: Leaf, question: Question): Truth;
  /** The records for which the leaf holds, or fails, for one user. Checks and lists both use this. */
  records(leaf: Leaf, question: Question, side: Side): Verdict | Promise<Verdict>;
  /** The other way round, for `thatCan`: a test of which users it holds, or fails, for on each of some records. */
  users(leaf: Leaf, asked: Asked, search: UserSearch): UserTest | Promise<UserTest>;
  /**
   * Whether it asks for a record's owner or flags. A draft has none yet, so only `withoutQuery` is asked of a draft.
   */
  needsOwnTies(leaf: Leaf, model: AnyModel): boolean;

  /** The answer where a whole model is checked. By default that of `withoutQuery`. */
  withoutRecord?(leaf: Leaf, question: Question, side: Side): Verdict | Promise<Verdict>;
  /**
   * Gives a read that `records` will need for a list, and that can start before the user's grants are known. It has to
   * leave its result in `context.ahead`.
   */
  earlyRead?(leaf: Leaf, model: AnyModel, user: Ref): ((context: Context) => Promise<unknown>) | undefined;
  /** Set if `records` looks only at the user and her grants. It can then tell cheaply that no record would do. */
  looksOnlyAtUser?: true;
  /** The paths to blame in a form that this leaf refuses. By default its `tyingPaths`. */
  pathsInTheWay?(leaf: Leaf, question: Question, side: Side): Promise<string[]>;
  /** For `explain()`: each chain of groups through which the user meets it. An empty chain is herself. */
  groupsBehind?(leaf: Leaf, question: Question, target: Ref | AnyModel): Promise<(readonly Identity[])[]>;
}

/** A leaf for the record, with one of its paths moved there from a subdocument. */
export function withPathInRecord<Leaf, Key extends keyof Leaf>(
  leaf: Leaf & Partial<Record<Key, string>>,
  key: Key,
  subdocument: Subdocument,
): Leaf | undefined {
  const own: string = leaf[key] ?? '_id';
  // Nothing is granted in a subdocument, and nobody flags one.
  const path = own === '_id' ? undefined : subdocument.pathInRecord(own);
  return path === undefined ? undefined : { ...leaf, [key]: path };
}

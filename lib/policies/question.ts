import type { Context } from '../core/db/context';
import type { AnyModel } from '../core/mongoose/any-types';
import type { Running } from '../core/narrowing/lookups';
import type { Identity, Ref } from '../core/subjects/refs';
import type { EffectiveGrants } from '../roles/resolution/effective-grants';
import type { Facts } from './callbacks';
import type { Rule } from './rules';
import type { Truth } from './truth';

/** All that a rule is judged with: who asks, what she has been granted, and which records she asks about. */
export interface Question {
  context: Context;
  user: Ref | null;
  effectiveGrants: EffectiveGrants;
  request: RequestFacts;
  model: AnyModel;
  /** The only records that matter, if they are known. Owners, flags and parents are then looked up for these alone. */
  records?: readonly Identity[];
  /** If a list's own filter is `{ folder: id }`, this gives that folder for the path `folder`. */
  namedAt?: Running['namedAt'];
}

/** What is known of a question before the user's grants are. */
export interface Inquiry extends Pick<Question, 'context' | 'user' | 'model' | 'records' | 'namedAt'> {
  rule: Rule;
}

/** The option `context` of one call, and the answers that rules have drawn from it so far. */
export class RequestFacts {
  readonly facts: Facts;
  readonly #answers = new Map<object, Truth>();

  constructor(facts: Facts = {}) {
    this.facts = facts;
  }

  /** Works out a leaf's answer the first time, and gives the same one from then on. */
  remembering(leaf: object, workOut: () => Truth): Truth {
    const truth = this.#answers.get(leaf) ?? workOut();
    this.#answers.set(leaf, truth);
    return truth;
  }
}

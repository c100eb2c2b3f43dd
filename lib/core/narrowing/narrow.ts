import type { ClientSession } from 'mongoose';
import { type Context, contextOf, type SessionOptions } from '../db/context';
import { TiesError } from '../errors';
import { type AnyModel, type AnyQuery, unskippable } from '../mongoose/internals';
import { TRACKED } from '../mongoose/schema-settings';
import type { Ref } from '../subjects/refs';
import { type Filter, isList, isPlainObject, toList } from '../values';
import { ignoringCollation, isCollated } from './collation';
import { castStrictly, toFilter, trusted, type Verdict } from './filters';

/** Finds, when the query runs, which documents it may touch. A filter must be cast already: a cursor casts too early. */
export type Scope = (context: Context, model: AnyModel) => Promise<Verdict>;

interface Marks {
  /** Keyed by a serial number, so that `merge()` joins the marks of two queries. */
  tiesScopes?: Record<string, (query: AnyQuery) => Promise<Verdict>>;
}

export const FILTERED_OPERATIONS = [
  'find',
  'findOne',
  'countDocuments',
  'estimatedDocumentCount',
  'distinct',
  'updateOne',
  'updateMany',
  'replaceOne',
  'findOneAndUpdate',
  'findOneAndReplace',
  'deleteOne',
  'deleteMany',
  'findOneAndDelete',
] as const;

let serial = 0;

/** The verdicts of a running query, by mark. */
const lookedUp = new WeakMap<AnyQuery, Map<string, Verdict>>();

/** A scope's place in `$and`. The nesting means nothing to MongoDB, and lets us find it again after any copying. */
function slot(verdict: Verdict): Filter {
  const filter = verdict === true ? { _id: { $exists: true } } : toFilter(verdict);
  return { $and: [{ $and: [{ $and: [trusted(filter)] }] }] };
}

function isSlot(clause: unknown, depth = 3): boolean {
  if (depth === 0) return true;
  if (!isPlainObject(clause) || Object.keys(clause).length !== 1) return false;
  return isList(clause.$and) && clause.$and.length === 1 && isSlot(clause.$and[0], depth - 1);
}

/**
 * Narrows a query by something that has to be looked up first. It leaves a mark, which {@link applyScopes} resolves, and
 * a clause that matches nothing until then: so a query that loses either one never runs unfiltered.
 */
export function narrow(
  query: AnyQuery,
  subjects: readonly (Ref | null)[],
  options: SessionOptions,
  scope: Scope,
): void {
  if (!TRACKED.of(query.model)) {
    throw new TiesError(
      'INVALID_SETUP',
      `Queries on ${query.model.modelName} cannot be narrowed. Add schema.plugin(tracked) before compiling the model.`,
    );
  }
  contextOf(subjects, options, query.model.db);
  if (options.session !== undefined) query.session(options.session);
  // A copy, since in Mongoose 8 a clone shares these options with its original.
  query.mongooseOptions({ ...query.mongooseOptions() });
  const marks = query.mongooseOptions() as Marks;
  marks.tiesScopes = {
    ...marks.tiesScopes,
    [`scope${String(++serial)}`]: (running) => {
      const { session } = running.getOptions() as { session?: ClientSession | null };
      return scope(contextOf(subjects, { session }, running.model.db), running.model);
    },
  };
  query.and([slot(false)]);
}

function assertNarrowable(query: AnyQuery): void {
  if ((query as { op?: string }).op === 'estimatedDocumentCount') {
    throw new TiesError('INVALID_INPUT', 'estimatedDocumentCount() ignores filters. Use countDocuments() here.');
  }
  if (query.getOptions().upsert) {
    throw new TiesError(
      'INVALID_INPUT',
      'A narrowed query cannot upsert: it would insert whenever the document is merely out of reach.',
    );
  }
}

/** The rewriting parts a discriminator key from its child's paths. That must fail, or `strictQuery` would drop them. */
function exactFor(model: AnyModel, filter: Filter): Filter {
  const exact = ignoringCollation(filter);
  if (model.discriminators) castStrictly(model, exact);
  return exact;
}

async function fillSlots(query: AnyQuery, verdicts = new Map<string, Verdict>()): Promise<void> {
  const { tiesScopes } = query.mongooseOptions() as Marks;
  if (!tiesScopes) return;
  assertNarrowable(query);
  lookedUp.set(query, verdicts);
  const collated = isCollated(query.getOptions().collation ?? query.model.schema.get('collation'));
  const slots: Filter[] = [];
  for (const [mark, resolve] of Object.entries(tiesScopes)) {
    const verdict = verdicts.get(mark) ?? (await resolve(query));
    verdicts.set(mark, verdict);
    slots.push(slot(collated && typeof verdict !== 'boolean' ? exactFor(query.model, verdict) : verdict));
  }
  // One slot is taken out for each mark, from the end, where they are put back. Any further one came without its mark,
  // and has to stay as it is.
  const filter = query.getFilter() as Filter;
  const clauses = toList(filter.$and ?? []);
  const ours = clauses.flatMap((clause, index) => (isSlot(clause) ? index : [])).slice(-slots.length);
  filter.$and = [...clauses.filter((_, index) => !ours.includes(index)), ...slots];
}

/** The pre hook that turns a query's marks into conditions, which the application's later hooks can then read. */
export const applyScopes = unskippable(function (this: AnyQuery): Promise<void> {
  return fillSlots(this);
});

/** The last pre hook. Those in between may have replaced the filter, set a collation or an upsert, or added a mark. */
export const restoreScopes = unskippable(function (this: AnyQuery): Promise<void> {
  return fillSlots(this, lookedUp.get(this));
});

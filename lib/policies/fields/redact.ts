import type { Untyped } from '../../core/config-types';
import { contextOf } from '../../core/db/context';
import { runEach } from '../../core/db/steps';
import { TiesError } from '../../core/errors';
import { type AnyModel, isDocument } from '../../core/mongoose/any-types';
import { assertOwnName } from '../../core/mongoose/models';
import { hasChangedId } from '../../core/subjects/drafts';
import { readSubject, readUser } from '../../core/subjects/read-subjects';
import { distinctSubjects, type MaybeUser, type Ref, type Subject } from '../../core/subjects/refs';
import { checkOptions } from '../../core/validation/check-options';
import { groupBy, isList, toList, unique } from '../../core/values';
import { sharedGrantsLoader } from '../../roles/resolution/load-grants';
import { CHECK_OPTIONS, type CheckOptions } from '../callbacks';
import { type Asker, questionOf, recordsMeeting } from '../decide';
import { judgingModelOf, POLICY, ruleFor } from '../policy';
import type { Rule } from '../rules';
import { MaskedCopies } from './masked-copies';
import { protectedFromView } from './protected-paths';

/** What `redact` gives for a document: its fields, of which any may be missing. */
export type Redacted = Record<string, Untyped>;

function readWholeRecord(value: unknown): Ref {
  const record = readSubject(value, 'document');
  if (!record.source)
    throw new TiesError('INVALID_SUBJECT', 'redact() needs a document, and a ref() has no fields. Load it first.');
  // Throws if the model has no policy, which would otherwise pass every record on whole.
  ruleFor(record.model, 'view');
  return record;
}

/** For each record of one model, the paths that the user may not view, or `null` if she may not view it at all. */
export async function hiddenPathsOf(
  asker: Asker,
  model: AnyModel,
  records: readonly Ref[],
): Promise<[string, string[] | null][]> {
  const [rule, protectedPaths] = [ruleFor(model, 'view'), protectedFromView(model)];
  const question = await questionOf(asker, model, rule, ...protectedPaths.keys());
  if (question.effectiveGrants.isAdministrator) return records.map(({ key }) => [key, []]);
  const rules = unique([rule, ...protectedPaths.keys()]);
  const meeting = new Map(
    await runEach(
      asker.context,
      rules,
      async (each) => [each, new Set(await recordsMeeting(question, each, records))] as const,
    ),
  );
  return records.map((record) => {
    const fails = (each: Rule): boolean => !meeting.get(each)?.has(record);
    return [
      record.key,
      fails(rule) ? null : [...protectedPaths].flatMap(([each, paths]) => (fails(each) ? paths : [])),
    ];
  });
}

/** The records, and all that are populated in them. */
function recordsWithin(records: readonly Ref[]): Ref[] {
  const found: Ref[] = [];
  const copies = new MaskedCopies((record) => {
    assertOwnName(record.model);
    if (hasChangedId(record.source))
      throw new TiesError(
        'INVALID_SUBJECT',
        `redact() got a ${record.type} whose _id was changed, which would be judged as another record.`,
      );
    found.push(record);
    return [];
  });
  for (const record of records) copies.of(record);
  return found;
}

/**
 * Copies of documents, as `toJSON()` would give them, without what the user may not `view`. Populated children are
 * judged by their own policies. A record that she may not view at all is left out of a list, and is otherwise `null`.
 */
export function redact(user: MaybeUser, documents: readonly Subject[], options?: CheckOptions): Promise<Redacted[]>;
/** The same for one document. */
export function redact(
  user: MaybeUser,
  document: Subject | null | undefined,
  options?: CheckOptions,
): Promise<Redacted | null>;
export async function redact(
  who: MaybeUser,
  what: unknown,
  options?: CheckOptions,
): Promise<Redacted[] | Redacted | null> {
  const user = readUser(who);
  const { session, context: facts } = checkOptions('redact()', options, CHECK_OPTIONS);
  if (what == null) return null;
  const records = toList(what).map(readWholeRecord);
  const judged = recordsWithin(records).filter(({ model }) => POLICY.ofModel(judgingModelOf(model)));
  const asker = { context: contextOf([user, ...judged], { session }), user, facts, loadGrants: sharedGrantsLoader() };
  const byModel = groupBy(distinctSubjects(judged), ({ model }) => judgingModelOf(model));
  const hidden = new Map(
    (await runEach(asker.context, byModel, ([model, own]) => hiddenPathsOf(asker, model, own))).flat(),
  );

  // A record that was put in while the rules were asked has no answer, and is left out.
  const copies = new MaskedCopies(({ key, model }) =>
    POLICY.ofModel(judgingModelOf(model)) ? (hidden.get(key) ?? null) : [],
  );
  const shown = records.flatMap((record) => {
    const copy = copies.of(record);
    return copy ? [(isDocument(copy) ? copy.toJSON() : copy) as Redacted] : [];
  });
  return isList(what) ? shown : (shown[0] ?? null);
}

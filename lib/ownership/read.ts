import { type Context, contextOf, SESSION_OPTIONS, sessionOnlyContext, type SessionOptions } from '../core/db/context';
import type { AnyDocument } from '../core/mongoose/any-types';
import type { OwnershipRecord } from '../core/record-types';
import { loadDocuments } from '../core/subjects/load-documents';
import { readSubject, readSubjectList, readUser } from '../core/subjects/read-subjects';
import { type Identity, subjectKey } from '../core/subjects/refs';
import { subjectInRow } from '../core/subjects/row-fields';
import { checkOptions } from '../core/validation/check-options';
import { aBoolean, type Expectations } from '../core/validation/expectations';
import { readDate } from '../core/validation/read-input';
import { tenuresOf } from './history';
import { withVisibleOwners } from './judged-changes';
import { toOwnershipRecord, withOwner } from './records';
import { chainsOf, ownedAmong, ownersOf } from './who-owns-what';

/** Whether owning something indirectly counts. */
export interface ChainOptions extends SessionOptions {
  /** Also accepts the owner's owner, and so on. */
  chain?: boolean;
}

export const CHAIN_OPTIONS: Expectations<ChainOptions> = { ...SESSION_OPTIONS, chain: aBoolean };

/** For each subject, in order, its document. `null` where there is no subject, or its document is gone or hidden. */
async function documentsOf(context: Context, subjects: (Identity | undefined)[]): Promise<(AnyDocument | null)[]> {
  const found = await loadDocuments(
    context,
    subjects.filter((subject) => subject !== undefined),
  );
  return subjects.map((subject) => (subject && found.get(subjectKey(subject))) ?? null);
}

export async function isOwner(
  who: unknown,
  what: unknown,
  options?: ChainOptions,
  caller = 'check()',
): Promise<boolean> {
  const [owner, thing] = [readUser(who, 'owner'), readSubject(what, 'ownable')];
  const checked = checkOptions(caller, options, CHAIN_OPTIONS);
  const context = contextOf([owner, thing], checked);
  return (await ownedAmong(context, owner ? [owner] : [], [thing], checked.chain ?? false)).length > 0;
}

export async function loadOwners(
  what: unknown,
  options?: SessionOptions,
  caller = 'loadOwners()',
): Promise<(AnyDocument | null)[]> {
  const things = readSubjectList(what, 'ownable');
  const context = sessionOnlyContext(caller, things, options);
  const owners = await ownersOf(context, await withVisibleOwners(context, things));
  return documentsOf(
    context,
    things.map(({ key }) => owners.get(key)),
  );
}

export async function currentOwner(what: unknown, options?: SessionOptions): Promise<AnyDocument | null> {
  const [owner = null] = await loadOwners([what], options, 'currentOwner()');
  return owner;
}

/** A tenure includes the moment it began and not the one it ended, so a transfer's moment is the new owner's. */
export async function ownerAt(what: unknown, when: unknown, options?: SessionOptions): Promise<AnyDocument | null> {
  const thing = readSubject(what, 'ownable');
  const context = sessionOnlyContext('ownerAt()', [thing], options);
  const date = readDate('date', when);
  if ((await withVisibleOwners(context, [thing])).length === 0) return null;
  const tenures = await tenuresOf(context, [thing], { created_at: { $lte: date }, ended_at: { $gt: date } });
  const tenure = tenures.find(({ created_at, ended_at }) => created_at <= date && (!ended_at || ended_at > date));
  const [owner = null] = await documentsOf(context, [tenure && subjectInRow('owner', tenure)]);
  return owner;
}

export async function ownershipHistory(what: unknown, options?: SessionOptions): Promise<OwnershipRecord[]> {
  const thing = readSubject(what, 'ownable');
  const context = sessionOnlyContext('history()', [thing], options);
  const tenures = await tenuresOf(context, [thing]);
  const owners = await documentsOf(
    context,
    tenures.map((tenure) => subjectInRow('owner', tenure)),
  );
  return tenures.map((tenure, index) => withOwner(toOwnershipRecord(tenure), owners[index] ?? null));
}

export async function ownerChain(what: unknown, options?: SessionOptions): Promise<AnyDocument[]> {
  const thing = readSubject(what, 'ownable');
  const context = sessionOnlyContext('chain()', [thing], options);
  const [owners = []] = await chainsOf(context, await withVisibleOwners(context, [thing]));
  return (await documentsOf(context, owners)).filter((owner) => owner !== null);
}

// Which records, and which of their paths, a user may not view.

import { runEach } from '../../core/db/steps';
import type { AnyModel } from '../../core/mongoose/any-types';
import { distinctSubjects, type Ref } from '../../core/subjects/refs';
import { groupBy, unique } from '../../core/values';
import { OWNER_VIRTUAL } from '../../ownership/mirror/populate';
import { MIRRORED } from '../../ownership/plugin-settings';
import { recordsMeeting } from '../decide';
import type { Judge } from '../judge';
import { judgingModelOf, POLICY, ruleFor } from '../policy';
import type { Rule } from '../rules';
import { namesOwner } from './field-rules';
import { protectedFromView, type ProtectedPaths, reachedBy } from './protected-paths';
import { reaches } from './ruled-paths';

/** Whether anything of a model's records can be hidden. One with no policy may still have subdocuments with rules. */
export function canHide(model: AnyModel): boolean {
  return POLICY.ofModel(judgingModelOf(model)) !== undefined || protectedFromView(model).size > 0;
}

/** Gives the paths whose rule a record fails. It takes one query for each rule, however many records there are. */
async function loadFailing(
  judge: Judge,
  model: AnyModel,
  records: readonly Ref[],
  protectedPaths: ProtectedPaths,
  ...further: Rule[]
): Promise<{ fails: (record: Ref, rule: Rule) => boolean; pathsOf: (record: Ref) => string[] }> {
  const rules = unique([...further, ...protectedPaths.keys()]);
  const question = await judge.questionAbout(model, ...rules);
  const meeting = new Map(
    await runEach(judge.context, rules, async (rule) => {
      const met = await recordsMeeting(question, rule, records);
      return [rule, new Set(met)] as const;
    }),
  );
  const fails = (record: Ref, rule: Rule): boolean => !meeting.get(rule)?.has(record);
  return {
    fails,
    pathsOf: (record) => [...protectedPaths].flatMap(([rule, paths]) => (fails(record, rule) ? paths : [])),
  };
}

/** Gives the paths that field rules hide on each of one model's records. Whether she may view it is not asked. */
export async function loadHiddenPaths(
  judge: Judge,
  model: AnyModel,
  records: readonly Ref[],
): Promise<(record: Ref) => string[]> {
  const protectedPaths = protectedFromView(model);
  return protectedPaths.size === 0 ? () => [] : (await loadFailing(judge, model, records, protectedPaths)).pathsOf;
}

/** For each record of one model, the paths that the user may not view, or `null` if she may not view it at all. */
export async function hiddenPathsOf(
  judge: Judge,
  model: AnyModel,
  records: readonly Ref[],
): Promise<[string, string[] | null][]> {
  const view = POLICY.ofModel(judgingModelOf(model)) ? [ruleFor(model, 'view')] : [];
  if (view.length > 0 && !judge.isWithinLimits('view', model)) return records.map(({ key }) => [key, null]);
  const { fails, pathsOf } = await loadFailing(judge, model, records, protectedFromView(model), ...view);
  return records.map((record) => [record.key, view.some((rule) => fails(record, rule)) ? null : pathsOf(record)]);
}

/**
 * For what the library shows beside a record, such as its counts: whether a field rule hides one of some paths on one
 * of some records. If no rule covers those paths, it neither looks for the user nor sends a query.
 */
export async function loadHidden(
  findJudge: () => Judge | Promise<Judge>,
  records: readonly Ref[],
  paths: readonly string[],
): Promise<(record: Ref, path: string) => boolean> {
  const hidden = new Map<string, string[]>();
  let judge: Judge | undefined;
  for (const [own, alike] of groupBy(records, ({ model }) => model)) {
    const covering = reachedBy(paths, protectedFromView(own));
    if (covering.size === 0) continue;
    const distinct = distinctSubjects(alike);
    const { pathsOf } = await loadFailing((judge ??= await findJudge()), own, distinct, covering);
    for (const record of distinct) hidden.set(record.key, pathsOf(record));
  }
  return (record, path) => hidden.size > 0 && (hidden.get(record.key)?.some((ruled) => reaches(path, ruled)) ?? false);
}

/** The path whose rule hides a model's owner. If `owner` is the application's own path, only the mirror can. */
function pathOfOwner(model: AnyModel): string | undefined {
  if (namesOwner(model.schema, OWNER_VIRTUAL)) return OWNER_VIRTUAL;
  return MIRRORED.ofModel(model) ? 'owner_id' : undefined;
}

/** The same for who owns each of some things. */
export async function loadHiddenOwners(
  findJudge: () => Judge | Promise<Judge>,
  things: readonly Ref[],
): Promise<(thing: Ref) => boolean> {
  const paths = new Map(unique(things.map(({ model }) => model)).map((model) => [model, pathOfOwner(model)]));
  const asked = things.filter(({ model }) => paths.get(model));
  const isHidden = await loadHidden(findJudge, asked, unique([...paths.values()].flatMap((path) => path ?? [])));
  return (thing) => {
    const path = paths.get(thing.model);
    return path !== undefined && isHidden(thing, path);
  };
}

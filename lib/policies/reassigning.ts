// A user who may update a record because she is its author, or because it is in her team, must not be able to hand it
// to someone else or move it to another team with that same update.
import { SESSION_OPTIONS, type SessionOptions } from '../core/db/context';
import { errorsAt, NOT_YOURS_TO_CHANGE, TiesError } from '../core/errors';
import type { AnyQuery } from '../core/mongoose/any-types';
import { commandOf } from '../core/narrowing/commands';
import { writtenBy } from '../core/narrowing/written-paths';
import { refuseOrWarn } from '../core/strict';
import { aBoolean, type Expectations } from '../core/validation/expectations';
import { overlapping, unique } from '../core/values';
import { decidedByGrants } from './evaluate';
import { kindOf } from './kinds/table';
import type { Question } from './question';
import type { Rule } from './rules';

/** The options of a helper that narrows by access. */
export interface AccessibleOptions extends SessionOptions {
  /** Under strict mode, lets an update write the paths on which the user's access rests, such as the author. */
  reassign?: boolean;
}

export const ACCESSIBLE_OPTIONS: Expectations<AccessibleOptions> = { ...SESSION_OPTIONS, reassign: aBoolean };

/**
 * The paths on which a user's access can rest, such as the author or the team. They come from the parts of a rule that
 * her grants do not decide, so one who may update every record has none. No record is read, so an update by id gets the
 * same answer as any other.
 */
export function tyingPathsFor(question: Question, rule: Rule): string[] {
  if (decidedByGrants(question, rule, 'holds') || decidedByGrants(question, rule, 'fails')) return [];
  if (rule.kind === 'not') return tyingPathsFor(question, rule.part);
  if (!('parts' in rule)) return kindOf(rule).tyingPaths(rule, question.model);
  return rule.parts.flatMap((part) => tyingPathsFor(question, part));
}

export function checkReassigning(query: AnyQuery, tyingPaths: readonly string[]): void {
  const written = overlapping(unique(tyingPaths), writtenBy(commandOf(query)));
  if (written.length === 0) return;
  const hint =
    `This update of ${query.model.modelName} writes ${written.join(' and ')}, on which the user's access rests. ` +
    'Leave that out, or allow it with the option { reassign: true }.';
  const errors = errorsAt(written, NOT_YOURS_TO_CHANGE);
  refuseOrWarn(
    'write that reassigns',
    query.model,
    new TiesError('FORBIDDEN', `You are not allowed to change ${written.join(' and ')}.`, { errors, hint }),
  );
}

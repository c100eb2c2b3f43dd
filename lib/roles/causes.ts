import { readUser } from '../core/subjects/read-subjects';
import { type Ref } from '../core/subjects/refs';
import { withoutUndefined } from '../core/validation/check-options';
import { type Meta, readMeta } from '../core/validation/read-meta';
import type { GrantRow } from './rows';

/** Who changes a grant, and why. Only what was given is there. */
export interface GrantCause {
  by?: Ref;
  meta?: Meta;
}

export function readGrantCause(options: { by?: unknown; meta?: unknown }): GrantCause {
  return withoutUndefined({
    by: readUser(options.by, 'option "by"') ?? undefined,
    meta: readMeta(options.meta) ?? undefined,
  });
}

/** The fields in which a grant's row keeps its cause. Those that it lacks are `undefined`. */
export function fieldsOfCause({ by, meta }: GrantCause): Pick<GrantRow, 'by_type' | 'by_id' | 'meta'> {
  return { by_type: by?.type, by_id: by?.id, meta: meta as unknown };
}

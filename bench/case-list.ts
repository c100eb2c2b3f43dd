import { accessible } from './cases/accessible';
import { acting } from './cases/acting';
import { attach } from './cases/attach';
import { find } from './cases/find';
import { firstCheck } from './cases/first-check';
import { flag } from './cases/flag';
import { holdings } from './cases/holdings';
import { passthrough } from './cases/passthrough';
import { sharing } from './cases/sharing';
import { snapshotChecks } from './cases/snapshot-checks';
import { admin } from './growth/admin';
import { memory } from './growth/memory';
import { rows } from './growth/rows';
import { subjects } from './growth/subjects';
import { tenants } from './growth/tenants';
import type { Lab, Settings } from './lab';

export type Case = (lab: Lab) => Promise<void>;

/** What a worker is asked to run. */
export interface CaseToRun extends Settings {
  name: string;
}

export const CASES: Record<string, Case> = {
  attach,
  passthrough,
  find,
  flag,
  'first-check': firstCheck,
  checks: snapshotChecks,
  accessible,
  holdings,
  sharing,
  acting,
};

export const GROWTH: Record<string, Case> = { subjects, rows, memory, admin, tenants };

export const ALL_CASES = { ...CASES, ...GROWTH };

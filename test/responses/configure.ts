import { configure, type TiesOptions } from 'mongoose-ties';
import { config } from '../../lib/core/config';
import { defer } from '../support';

/** Changes options until the calling test or suite ends. */
export function configureForTest(options: TiesOptions): void {
  const before = config();
  configure(options);
  defer(() => configure(before));
}

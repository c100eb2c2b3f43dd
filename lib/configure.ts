import { stepIntoMongoose } from './acting/stepping-in';
import { config } from './core/config';
import type { TiesOptions } from './core/config-types';
import { changeSettings } from './core/settings';

/** Changes the options that are given and keeps the rest. They hold for the whole process. */
export function configure(options: TiesOptions): void {
  changeSettings(options);
  if (config().requireActor) stepIntoMongoose();
}

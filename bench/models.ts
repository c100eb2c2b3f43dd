/* eslint-disable @typescript-eslint/explicit-function-return-type -- Mongoose infers the models' types from their schemas */
import { type Connection, Schema } from 'mongoose';
import {
  canFlag,
  flagable,
  hasOwnables,
  hasPolicy,
  hasRoles,
  isOwnable,
  standardAuthorPolicy,
  withPlugins,
} from '../index';
import { POST_FIELDS, USER_FIELDS } from './sample-rows';

/** Users and posts with every plugin. */
export function tiedModels(connection: Connection, { counters = false } = {}) {
  const user = withPlugins(new Schema(USER_FIELDS), canFlag, hasOwnables, hasRoles);
  const post = withPlugins(
    new Schema(POST_FIELDS),
    isOwnable,
    [flagable, { counters }],
    [hasPolicy, standardAuthorPolicy()],
  );
  return { User: connection.model('User', user), Post: connection.model('Post', post) };
}

/** The same with none, for the rivals. */
export function plainModels(connection: Connection) {
  return {
    User: connection.model('User', new Schema(USER_FIELDS)),
    Post: connection.model('Post', new Schema(POST_FIELDS)),
  };
}

export type TiedModels = ReturnType<typeof tiedModels>;
export type PlainModels = ReturnType<typeof plainModels>;

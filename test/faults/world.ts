import { type Connection, Schema } from 'mongoose';
import { canFlag, flagable, hasOwnables, hasRoles, isOwnable } from 'mongoose-ties';

/** The ids of the users and of the posts that all calls contend for. */
export const FEW = [0, 1, 2];

export interface Call {
  /** Stored as the `meta` of what the call writes. It is also the id of a user whom no other call touches. */
  id: number;
  kind:
    | 'give'
    | 'claim'
    | 'transfer'
    | 'remove'
    | 'revoke'
    | 'giveMany'
    | 'transferAll'
    | 'flag'
    | 'unflag'
    | 'toggleFlag'
    | 'flagMany'
    | 'unflagMany'
    | 'favorite'
    | 'addRole'
    | 'addAndRemoveRole';
  user: number;
  /** The receiver in a transfer. */
  other: number;
  post: number;
  type: string;
}

/** What a worker says once a call has returned. */
export interface Receipt {
  /** How many things changed owner, by the call's result. */
  moved?: number;
  /** The flags that the call announced, each as `flagName` gives it. */
  added: string[];
  removed: string[];
  /** What went to `onError`. */
  reported: string[];
  /** The database's error, if the call rejected with one. It may have taken effect all the same. */
  failure?: string;
}

/** A call, and its receipt unless the worker was killed first. */
export interface Entry extends Call {
  receipt?: Receipt;
}

/** Names one flag for good: its two ends, its type and the call that set it. */
export function flagName({ flagger_id, target_id, type, meta }: any): string {
  return [flagger_id, target_id, type, meta.call].join(' ');
}

export interface World {
  connection: Connection;
  User: any;
  Post: any;
}

export function worldOn(connection: Connection): World {
  const schema = (): Schema => new Schema({ _id: Number }, { autoCreate: false, autoIndex: false });
  return {
    connection,
    User: connection.model('User', schema().plugin(canFlag).plugin(hasOwnables).plugin(hasRoles)),
    Post: connection.model('Post', schema().plugin(isOwnable, { mirror: true }).plugin(flagable, { counters: true })),
  };
}

import type { Connection, mongo } from 'mongoose';
import { defer } from './cleanup';
import { harnessClient } from './server';

export interface SentCommand {
  /** Such as `find`, `aggregate` or `findAndModify`. */
  name: string;
  collection: string | undefined;
  command: mongo.Document;
}

/** The `data` of MongoDB's `failCommand` fail point, and its `mode`. */
export interface Failure {
  failCommands: string[];
  /** `{ times: 1 }` by default. `{ skip: n }` lets n commands through and fails all the rest. */
  mode?: 'alwaysOn' | { times: number } | { skip: number };
  /** `database.collection`, to spare commands on other collections. */
  namespace?: string;
  errorCode?: number;
  errorLabels?: string[];
  writeConcernError?: mongo.Document;
  closeConnection?: boolean;
  blockConnection?: boolean;
  blockTimeMS?: number;
}

/** Every command the connection sent while `action` ran, in order. Await `Model.init()` first to keep index builds out. */
export async function commandsDuring(connection: Connection, action: () => unknown): Promise<SentCommand[]> {
  const client = connection.getClient();
  // Without this check, "sends no command" would pass whatever was sent.
  if (!client.options.monitorCommands) throw new Error('commandsDuring needs a connection with monitorCommands on.');

  const sent: SentCommand[] = [];
  const record = ({ commandName: name, command }: mongo.CommandStartedEvent): void => {
    const target: unknown = name === 'getMore' ? command.collection : command[name];
    sent.push({ name, collection: typeof target === 'string' ? target : undefined, command });
  };
  client.on('commandStarted', record);
  try {
    await action();
    return sent;
  } finally {
    client.off('commandStarted', record);
  }
}

/** Makes the server fail this connection's commands while `action` runs. A server has one such fail point: do not nest. */
export async function failCommand<T>(
  connection: Connection,
  { mode = { times: 1 }, ...data }: Failure,
  action: () => T | PromiseLike<T>,
): Promise<T> {
  const { appName } = connection.getClient().options;
  if (!appName) throw new Error('failCommand needs a connection with an appName, or it would fail every client.');

  const configure = (settings: mongo.Document): Promise<unknown> =>
    harnessClient()
      .db('admin')
      .command({ configureFailPoint: 'failCommand', ...settings });
  let switchedOff: Promise<unknown> | undefined;
  const switchOff = (): Promise<unknown> => (switchedOff ??= configure({ mode: 'off' }));

  // A test that times out never reaches the `finally`.
  defer(switchOff);
  try {
    await configure({ mode, data: { ...data, appName } });
    return await action();
  } finally {
    await switchOff();
  }
}

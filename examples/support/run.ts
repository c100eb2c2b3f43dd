import { once } from 'node:events';
import { createServer, type RequestListener } from 'node:http';
import mongoose, { type Connection } from 'mongoose';
import { startDatabase } from '../../support/database';

/** What a demo is given to work with. */
export interface Stage {
  connection: Connection;
  /** Serves an application on loopback, and gives its address. */
  listen: (app: RequestListener) => Promise<string>;
}

/** Runs a demo on a throwaway database, and takes everything down when it ends. */
export function run(demo: (stage: Stage) => Promise<void>): void {
  stage(demo).catch((error: unknown) => {
    console.error(error);
    process.exitCode = 1;
  });
}

/** Resolves on Ctrl+C. The listeners stay, since npm passes on a signal that the terminal has sent already. */
export function interrupted(): Promise<unknown> {
  return new Promise((resolve) => process.on('SIGINT', resolve).on('SIGTERM', resolve));
}

async function stage(demo: (stage: Stage) => Promise<void>): Promise<void> {
  const database = await startDatabase({ members: 0 });
  const connection = mongoose.createConnection(database.uri('demo'));
  const server = createServer();
  const listen: Stage['listen'] = async (app) => {
    await once(server.on('request', app).listen(Number(process.env.PORT ?? 0), '127.0.0.1'), 'listening');
    const address = server.address();
    return typeof address === 'string' ? address : `http://127.0.0.1:${String(address?.port)}`;
  };
  try {
    await demo({ connection: await connection.asPromise(), listen });
  } finally {
    server.close().closeAllConnections();
    await connection.destroy();
    await database.stop();
  }
}

import { once } from 'node:events';
import { createServer, type IncomingHttpHeaders, type OutgoingHttpHeaders, request } from 'node:http';
import type { AddressInfo } from 'node:net';
import express, { type ErrorRequestHandler, type Express, type RequestHandler } from 'express';
import type { Connection } from 'mongoose';
import { commandsDuring, defer } from '../../support';

export interface Ask {
  method?: string;
  /** Sent as it is, with no escaping. */
  path?: string;
  headers?: OutgoingHttpHeaders;
  body?: string | Buffer;
}

export interface Answer {
  status: number;
  statusMessage: string;
  /** All but `date`, so that two answers can be compared. */
  headers: IncomingHttpHeaders;
  bytes: Buffer;
  text: string;
  json: any;
}

export type Client = (ask?: Ask) => Promise<Answer>;

/** An application whose default error handler does not log. */
export function quietApp(settings: Record<string, unknown> = {}): Express {
  const app = express().set('env', 'test');
  for (const [name, value] of Object.entries(settings)) app.set(name, value);
  return app;
}

export const showError: ErrorRequestHandler = (error, _req, res, next) => {
  if (res.headersSent) next(error);
  else res.status(500).json({ caught: error.code ?? error.message });
};

function parsed(text: string): unknown {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}

/** Serves on loopback until the calling test or suite ends. The client neither alters a request nor decodes an answer. */
export async function serve(app: Express): Promise<Client> {
  const server = createServer(app).listen(0, '127.0.0.1');
  await once(server, 'listening');
  defer(() => server.close().closeAllConnections());
  const { port } = server.address() as AddressInfo;
  return async ({ method = 'GET', path = '/', headers, body } = {}) => {
    const framed = body === undefined || headers?.['transfer-encoding'];
    const length = framed ? {} : { 'content-length': Buffer.byteLength(body) };
    const sent = request({ host: '127.0.0.1', port, method, path, headers: { ...length, ...headers }, agent: false });
    const [response] = await once(sent.end(body), 'response');
    // A server that refuses a body may close before all of it is written.
    sent.on('error', () => undefined);
    const bytes = Buffer.concat(await response.toArray());
    const text = bytes.toString();
    delete response.headers.date;
    const { statusCode: status, statusMessage } = response;
    return { status, statusMessage, headers: response.headers, bytes, text, json: parsed(text) };
  };
}

/** What a client gets when a handler sends the payload from behind these middlewares. */
export async function sent(payload: unknown, ...middleware: RequestHandler[]): Promise<Answer> {
  const app = quietApp().get('/', ...middleware, (_req, res) => void res.json(payload));
  return (await serve(app.use(showError)))();
}

/** The collections that were queried, in order, but for the two that are refreshed every few seconds. */
export async function queriesDuring(connection: Connection, action: () => unknown): Promise<unknown[]> {
  const collections = (await commandsDuring(connection, action)).map(({ collection }) => collection);
  return collections.filter((name) => name !== 'ties_ownable_models' && name !== 'ties_flag_types');
}

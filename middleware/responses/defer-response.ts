// How a response waits for its lookups.
//
// `res.json()` is synchronous, but owners and flags have to be loaded before the body can be written. Meanwhile the
// handler goes on, and may call `next()`, end the response again or throw. So the response is made to behave as if it
// had been sent already: `headersSent` is true, `end()` does nothing and setting a header throws. When the lookups are
// done, its own methods are put back and the body is really sent.
import type { Response } from 'express';

/** Overrides properties of an object. The returned function restores them. */
export function overrideProperties(target: object, values: Record<string, unknown>): () => void {
  const before = Object.keys(values).map((key) => [key, Object.getOwnPropertyDescriptor(target, key)] as const);
  for (const [key, value] of Object.entries(values)) {
    Object.defineProperty(target, key, { value, configurable: true, writable: true });
  }
  return () => {
    for (const [key, descriptor] of before.toReversed()) {
      if (descriptor) Object.defineProperty(target, key, descriptor);
      else Reflect.deleteProperty(target, key);
    }
  };
}

function refuseHeaders(): never {
  const message = 'Cannot set headers after they are sent to the client';
  throw Object.assign(new Error(message), { code: 'ERR_HTTP_HEADERS_SENT' });
}

const AS_IF_SENT = {
  headersSent: true,
  writableEnded: true,
  setHeader: refuseHeaders,
  setHeaders: refuseHeaders,
  appendHeader: refuseHeaders,
  removeHeader: refuseHeaders,
  writeHead: refuseHeaders,
  flushHeaders: () => undefined,
  write: () => false,
  end(this: Response, ...args: unknown[]) {
    const callback = args.at(-1);
    return typeof callback === 'function' ? this.once('finish', callback as () => void) : this;
  },
};

/** Makes a response behave as if it had been sent. The returned function undoes that, and runs `finish` to send it. */
export function deferResponse(res: Response): (finish: () => void) => void {
  const { statusCode, statusMessage } = res;
  const release = overrideProperties(res, AS_IF_SENT);

  // Express destroys the socket on an error after the response was sent. That has to wait until it really is.
  const { socket } = res.req;
  let destroyed: [Error?] | undefined;
  const destroy = (...cause: [Error?]): unknown => {
    destroyed ??= cause;
    return socket;
  };
  const releaseSocket = Object.hasOwn(socket, 'destroy') ? undefined : overrideProperties(socket, { destroy });

  return (finish) => {
    release();
    releaseSocket?.();
    Object.assign(res, { statusCode, statusMessage });
    try {
      finish();
    } finally {
      if (destroyed) socket.destroy(...destroyed);
    }
  };
}

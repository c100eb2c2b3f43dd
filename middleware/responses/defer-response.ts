import type { Response } from 'express';

/** Gives an object other own properties until the returned function is called. */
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

/**
 * Makes a response look sent while its body is being completed, so that whatever the handler does next has the effect it
 * would have in plain Express. The returned function lifts that, and runs `finish` on the response as it was.
 */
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

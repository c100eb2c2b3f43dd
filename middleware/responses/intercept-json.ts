import type { Application, Response } from 'express';
import { reportFailure } from '../../lib/core/config';
import { shared } from '../../lib/core/shared-state';
import type { Dictionary } from '../../lib/core/values';
import { warn } from '../../lib/core/warnings';
import { attach, type Attachment } from '../../lib/responses/attachments';
import { mayHoldSubjects } from '../../lib/responses/scan';
import { Snapshot } from '../../lib/responses/snapshot';
import { assertInExpress } from '../express';
import { asError } from '../handlers';
import { deferResponse, overrideProperties } from './defer-response';

type Send = (this: Response, ...args: unknown[]) => Response;

/**
 * Gives the attachment for one key. It is called when the response is sent, after later middleware has signed the user
 * in.
 */
type AttachmentMaker = () => Attachment | undefined;

const warnedOfLateMount = shared('middleware mounted late', () => new Set<string>());

const makersByResponse = shared('attachments by response', () => new WeakMap<Response, Map<string, AttachmentMaker>>());

/** A view of the application with no `json replacer` function, since that was already applied to the snapshot. */
function withoutReplacer(app: Application): Application {
  if (typeof app.get('json replacer') !== 'function') return app;
  const get = (setting: string): unknown => (setting === 'json replacer' ? undefined : app.get(setting));
  return Object.create(app, { get: { value: get } }) as Application;
}

function sendAttached(res: Response, send: Send, args: unknown[], wanted: Iterable<AttachmentMaker>): Response {
  // Express 4 also takes (status, body).
  const position = args.length === 2 && typeof args[0] === 'number' ? 1 : 0;
  if (!mayHoldSubjects(args[position]) || res.headersSent) return send.apply(res, args);
  const attachments = Array.from(wanted).flatMap((make) => make() ?? []);
  if (attachments.length === 0) return send.apply(res, args);

  const snapshot = new Snapshot(args[position], res.app.get('json replacer'));
  const app = withoutReplacer(res.app);
  const sendSnapshot = (): Response => {
    const restore = overrideProperties(res, { app });
    try {
      return send.apply(res, args.with(position, snapshot.body));
    } finally {
      restore();
    }
  };
  if (snapshot.occurrences.length === 0) return sendSnapshot();

  const { next = reportFailure } = res.req;
  const release = deferResponse(res);
  attach(snapshot, attachments)
    .then(
      () => {
        release(sendSnapshot);
      },
      (failure: unknown) => {
        release(() => {
          next(asError(failure));
        });
      },
    )
    .catch(next);
  return res;
}

/**
 * Has `res.json` and `res.jsonp` add a key to the subjects that they send. A later call for the same key replaces an
 * earlier.
 */
export function attachTo(caller: string, res: Response, key: string, make: AttachmentMaker): void {
  assertInExpress(caller, res, 'attachTies()');
  if (res.headersSent && !warnedOfLateMount.has(caller)) {
    warnedOfLateMount.add(caller);
    warn(`${caller} ran after the response was sent, and so added nothing. Mount it before your routes.`);
  }
  const known = makersByResponse.get(res);
  if (known) {
    known.set(key, make);
    return;
  }
  const wanted = new Map([[key, make]]);
  makersByResponse.set(res, wanted);
  for (const method of ['json', 'jsonp'] as const) {
    const earlier: unknown = Object.hasOwn(res, method) ? Reflect.get(res, method) : undefined;
    res[method] = (...args: unknown[]) => {
      // A sub-application gives the response another prototype, which may have a method of its own.
      const send = (earlier ?? (Object.getPrototypeOf(res) as Dictionary)[method]) as Send;
      return sendAttached(res, send, args, wanted.values());
    };
  }
}

// What every admin page and every change has in common: who may come in, the token, the message and the refusal.
import type { ErrorRequestHandler, Request, RequestHandler, Response } from 'express';
import type { Visit } from '../../lib/admin/visit';
import { assertWithinLimits } from '../../lib/core/actor';
import { fieldError, isClientMistake, refusal, TiesError } from '../../lib/core/errors';
import { shared } from '../../lib/core/shared-state';
import { type Authority, loadAuthority } from '../../lib/delegation/authority';
import { opens, type Section } from '../../lib/delegation/changer';
import { libraryHandler } from '../handlers';
import { type ConnectionSource, requesterOf, userIn } from '../request';
import { Fields, readForm, readQuery } from './form-fields';
import { idIn, Links } from './links';
import { render, type View } from './render';
import { Signer } from './signer';

export interface Settings {
  secret: string;
  userFields: readonly string[];
  places: readonly string[];
  connection?: ConnectionSource;
}

/** One request of a user who may see the section. */
export interface AdminCall extends Visit {
  /** The id in the address, on a route that has one. */
  id: string;
  /** The model in the address, likewise. */
  type: string;
  query: Fields;
  /** Empty unless a form was posted. */
  form: Fields;
  links: Links;
  section: Section;
  signer: Signer;
}

/** Where to go after a change, and what to say there. */
export interface Outcome {
  to: string;
  notice: string;
}

type Show = (call: AdminCall) => Promise<View> | View;

/** Makes the handlers of one section. */
export interface Pages {
  show(show: Show): RequestHandler;
  /**
   * @param change Gives a page in place of an outcome if it has to ask first.
   * @param showForm The page to show again if the change is refused, with the reason and with the input kept.
   */
  change(change: (call: AdminCall) => Promise<Outcome | View>, showForm: Show): RequestHandler;
}

/** Lets the page of a refusal link to the sections that its user may see. */
const authorities = shared('authority by request', () => new WeakMap<Request, Authority>());

async function enter(req: Request, settings: Settings, section: Section): Promise<AdminCall> {
  const { secret, places, connection } = settings;
  const user = await userIn(req);
  if (!user) throw refusal(user);
  const { context } = await requesterOf(req, connection, user);
  const authority = await loadAuthority(context, user);
  authorities.set(req, authority);
  if (!opens(authority, section)) throw refusal(user, { permissions: [`administer_${section}`] });
  // Whoever does not administer users knows them by their heading alone.
  const userFields =
    section === 'ownerships' && !opens(authority, 'users') ? settings.userFields.slice(0, 1) : settings.userFields;
  const request = {
    id: idIn(req),
    type: String(req.params.type ?? ''),
    query: readQuery(req),
    form: new Fields(),
    links: new Links(req),
  };
  return { context, authority, userFields, places, section, signer: new Signer(secret, user), ...request };
}

/** The success message in the address, if its signature is valid. Unsigned, any link could put words on the page. */
function noticeIn({ query, signer }: AdminCall): string | undefined {
  const notice = query.typed('notice');
  return signer.accepts(query.typed('signed') ?? '', 'notice', notice) ? notice : undefined;
}

/** Tells the templates what the user may change and open. The page of a refusal may have no user. */
function accessIn(authority?: Authority): { authority?: Authority; opens: (section: Section) => boolean } {
  return { authority, opens: (section) => authority !== undefined && opens(authority, section) };
}

function answer(res: Response, call: AdminCall, view: View, problem?: TiesError): void {
  const { authority, links, section, places, query, form, signer } = call;
  const frame = {
    ...accessIn(authority),
    links,
    section,
    places,
    query,
    form,
    problem,
    token: signer.sign('form'),
    notice: noticeIn(call),
  };
  render(res, problem?.status ?? 200, view, frame);
}

export function pagesOf(settings: Settings, section: Section): Pages {
  return {
    show: (show) =>
      libraryHandler(async (req, res) => {
        const call = await enter(req, settings, section);
        assertWithinLimits('view', call.authority.user.model);
        answer(res, call, await show(call));
      }),
    change: (change, showForm) =>
      libraryHandler(async (req, res) => {
        const call = { ...(await enter(req, settings, section)), form: await readForm(req, res) };
        if (!call.signer.accepts(call.form.typed('_csrf') ?? '', 'form')) {
          throw new TiesError('FORBIDDEN', 'This form has expired, or is not yours. Reload its page and try again.');
        }
        // A change of ownership asks the limit itself, about the model of each thing.
        if (section !== 'ownerships') assertWithinLimits('grant', call.authority.user.model);
        try {
          const outcome = await change(call);
          if (Array.isArray(outcome)) answer(res, call, outcome);
          else
            res.redirect(
              303,
              call.links.with(outcome.to, {
                notice: outcome.notice,
                signed: call.signer.sign('notice', outcome.notice),
              }),
            );
        } catch (error) {
          if (!isClientMistake(error)) throw error;
          answer(res, call, await showForm(call), error);
        }
      }),
  };
}

/**
 * Answers the client's mistakes. Any other failure is the application's to log, so it goes on to its error middleware.
 */
export function answerMistakeAsPage({ places }: Settings): ErrorRequestHandler {
  return (failure: unknown, req, res, next) => {
    const error =
      failure instanceof URIError ? fieldError('path', 'The address is not valid percent-encoded text.') : failure;
    if (isClientMistake(error))
      render(res, error.status, ['error', { error }], {
        ...accessIn(authorities.get(req)),
        links: new Links(req),
        places,
      });
    else next(error);
  };
}

import type { Request, RequestHandler } from 'express';
import type { Context } from '../../lib/core/db/context';
import { fieldError, notFound, refusal, TiesError } from '../../lib/core/errors';
import type { AnyDocument, AnyModel } from '../../lib/core/mongoose/any-types';
import { assertModel } from '../../lib/core/mongoose/models';
import { refuseOrWarn } from '../../lib/core/strict';
import { loadById } from '../../lib/core/subjects/load-documents';
import { readSubject } from '../../lib/core/subjects/read-subjects';
import type { Ref } from '../../lib/core/subjects/refs';
import { checkOptions } from '../../lib/core/validation/check-options';
import { aBoolean, aFunction, aName, eitherOf, oneOf } from '../../lib/core/validation/expectations';
import { describeValue, isPlainObject } from '../../lib/core/values';
import { isOwner } from '../../lib/ownership/read';
import { ruleFor } from '../../lib/policies/policy';
import { assertAllowed } from '../../lib/policies/refusals';
import { assertDraftAllowed } from '../../lib/policies/saving/drafts';
import { MODEL_ACTIONS } from '../../lib/policies/standard';
import { guard } from '../handlers';
import { factsOf, type FactsSource, requesterOf } from '../request';

/** How {@link requireOwner} finds the document, and whose ownership counts. */
export interface RequireOwnerOptions {
  /** The route parameter that holds the id. `id` by default. */
  param?: string;
  /** Also accepts the owner's owner, and so on. */
  chain?: boolean;
}

/** How {@link authorize} finds the document to judge. */
export interface AuthorizeOptions {
  /**
   * The route parameter that holds the id, or `false` to judge the model. By default `id`, but `false` for an action
   * that concerns no one record, such as `create`.
   */
  param?: string | false;
  /** Gives the facts about a request that the policy's `rule.when()` and other functions get. */
  context?: FactsSource;
  /**
   * Gives the fields of a new document. That draft is judged, with its field rules, and put in `res.locals` unsaved.
   */
  draft?: (req: Request) => unknown;
}

/** `BlogPost`, `blog_post` and `APIKey` give `blogPost`, `blogPost` and `apiKey`. */
function localNameOf({ modelName }: AnyModel): string {
  return modelName
    .replace(/^\p{Lu}+(?!\p{Ll})|^\p{Lu}/u, (start) => start.toLowerCase())
    .replace(/[\s_-]+(.)/gu, (_, letter: string) => letter.toUpperCase());
}

async function boundDocument(
  caller: string,
  context: Context,
  model: AnyModel,
  req: Request,
  param: string,
): Promise<AnyDocument> {
  const id = req.params[param];
  if (id === undefined) {
    throw new TiesError(
      'INVALID_SETUP',
      `${caller} is on a route with no ":${param}". Name the parameter with the option "param".`,
    );
  }
  const document = await loadById(context, model, id);
  if (!document) throw notFound(model.modelName);
  return document;
}

async function draftOf(
  model: AnyModel,
  req: Request,
  user: Ref | null,
  fieldsOf: (req: Request) => unknown,
): Promise<AnyDocument> {
  let fields: unknown;
  try {
    fields = (await fieldsOf(req)) ?? {};
  } catch (error) {
    // The function read a field of a guest.
    throw !user && error instanceof TypeError ? refusal(user) : error;
  }
  if (!isPlainObject(fields)) throw fieldError('body', `The body must be an object, but is ${describeValue(fields)}.`);
  return new model(fields) as AnyDocument;
}

/** On `/invoices/:id`, an action that judges the model lets the user through whichever invoice the route names. */
function refuseUnjudgedId(action: string, model: AnyModel): void {
  const message =
    `authorize('${action}', ${model.modelName}) judges the model, but its route has an ":id". Pass { param: 'id' } to ` +
    'judge that record, or { param: false } to keep judging the model.';
  refuseOrWarn('authorize without a param', model, new TiesError('INVALID_SETUP', message));
}

/** Lets the owner of the route's document through, and puts it in `res.locals` under the model's camelCase name. */
export function requireOwner(model: AnyModel, options?: RequireOwnerOptions): RequestHandler {
  assertModel(model, 'requireOwner()');
  const { param = 'id', chain } = checkOptions('requireOwner()', options, { param: aName, chain: aBoolean });
  return guard(async (req, res) => {
    const { user, context } = await requesterOf(req, model.db);
    if (!user) throw refusal(user);
    const document = await boundDocument('requireOwner()', context, model, req, param);
    if (!(await isOwner(user, document, { chain }))) throw refusal(user);
    res.locals[localNameOf(model)] = document;
  });
}

/**
 * Lets a request through if the model's policy allows the action on the route's document, which it puts in `res.locals`
 * under the model's camelCase name. An action that concerns no one record, such as `create`, is judged on the model
 * unless `param` is given.
 */
export function authorize(action: string, model: AnyModel, options?: AuthorizeOptions): RequestHandler {
  assertModel(model, 'authorize()');
  const {
    param: given,
    context,
    draft,
  } = checkOptions('authorize()', options, {
    param: eitherOf(aName, oneOf(false)),
    context: aFunction,
    draft: aFunction,
  });
  if (draft && given)
    throw new TiesError('INVALID_SETUP', 'authorize() judges either a "draft" or the record at "param", not both.');
  const param = given ?? (MODEL_ACTIONS.includes(action) ? false : 'id');
  ruleFor(model, action);
  return guard(async (req, res) => {
    if (!draft && given === undefined && param === false && req.params.id !== undefined)
      refuseUnjudgedId(action, model);
    const facts = await factsOf('authorize()', req, context);
    const requester = { ...(await requesterOf(req, model.db)), facts };
    if (draft) {
      const document = await draftOf(model, req, requester.user, draft);
      await assertDraftAllowed(requester, [action], document);
      res.locals[localNameOf(model)] = document;
      return;
    }
    if (param === false) return assertAllowed(requester, action, model);
    const document = await boundDocument('authorize()', requester.context, model, req, param);
    await assertAllowed(requester, action, readSubject(document, 'record'));
    res.locals[localNameOf(model)] = document;
  });
}

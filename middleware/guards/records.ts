import type { Request, RequestHandler } from 'express';
import { assertWithinLimits } from '../../lib/core/actor';
import { fieldError, refusal, TiesError } from '../../lib/core/errors';
import type { AnyDocument, AnyModel } from '../../lib/core/mongoose/any-types';
import { assertModel } from '../../lib/core/mongoose/models';
import type { ActionName } from '../../lib/core/names';
import { refuseOrWarn } from '../../lib/core/strict';
import { readSubject } from '../../lib/core/subjects/read-subjects';
import type { Ref } from '../../lib/core/subjects/refs';
import { checkOptions } from '../../lib/core/validation/check-options';
import { aBoolean, aFunction, aName, eitherOf, oneOf } from '../../lib/core/validation/expectations';
import { describeValue, isPlainObject } from '../../lib/core/values';
import { isOwner } from '../../lib/ownership/read';
import { Judge } from '../../lib/policies/judge';
import { ruleFor } from '../../lib/policies/policy';
import { assertDraftsAllowed, draftIn } from '../../lib/policies/saving/drafts';
import { MODEL_ACTIONS } from '../../lib/policies/standard';
import { assertInExpress, unparsedBodyError } from '../express';
import { guard } from '../handlers';
import { factsOf, type FactsSource, requesterOf } from '../request';
import { callForUser, LOOKUP_OPTIONS, parameterNamesOf, recordFinder, type RecordLookup } from './find-record';

/** How {@link requireOwner} finds the document, and whose ownership counts. */
export interface RequireOwnerOptions extends RecordLookup {
  /** Also accepts the owner's owner, and so on. */
  chain?: boolean;
}

/** How {@link authorize} finds the document to judge. */
export interface AuthorizeOptions extends Omit<RecordLookup, 'param'> {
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

async function draftOf(
  model: AnyModel,
  req: Request,
  user: Ref | null,
  fieldsOf: (req: Request) => unknown,
): Promise<AnyDocument> {
  const given = await callForUser(user, () => fieldsOf(req));
  const fields = given ?? {};
  const unparsed = fields === req.body || given === undefined ? unparsedBodyError('authorize()', req) : undefined;
  if (unparsed) throw unparsed;
  if (!isPlainObject(fields)) throw fieldError('body', `The body must be an object, but is ${describeValue(fields)}.`);
  return new model(fields) as AnyDocument;
}

/** On `/invoices/:id`, an action that judges the model lets the user through whichever invoice the route names. */
function refuseUnjudgedId(action: string, model: AnyModel, req: Request): void {
  // An action within a client is about records, whatever the route calls their id.
  const param = parameterNamesOf(req).find((name) => name === 'id' || action.includes('Client'));
  if (param === undefined) return;
  const message =
    `authorize('${action}', ${model.modelName}) judges the model, but its route has an ":${param}". Pass { param: '${param}' } to ` +
    'judge that record, or { param: false } to keep judging the model.';
  refuseOrWarn('authorize without a param', model, new TiesError('INVALID_SETUP', message));
}

/** Lets the owner of the route's document through, and puts it in `res.locals` under the model's camelCase name. */
export function requireOwner(model: AnyModel, options?: RequireOwnerOptions): RequestHandler {
  assertModel(model, 'requireOwner()');
  const { chain, ...finding } = checkOptions('requireOwner()', options, { ...LOOKUP_OPTIONS, chain: aBoolean });
  const findRecord = recordFinder('requireOwner()', model, finding);

  return guard(async (req, res) => {
    assertInExpress('requireOwner()', res, 'Owner.check()');
    const requester = await requesterOf(req, model.db);
    const { user } = requester;
    if (!user) throw refusal(user);
    assertWithinLimits('view', model);
    const document = await findRecord(req, requester);
    if (!(await isOwner(user, document, { chain }))) throw refusal(user);
    res.locals[localNameOf(model)] = document;
  });
}

/**
 * Lets a request through if the model's policy allows the action on the route's document, which it puts in `res.locals`
 * under the model's camelCase name. An action that concerns no one record, such as `create`, is judged on the model
 * unless `param`, `by` or `load` is given.
 */
export function authorize(action: ActionName, model: AnyModel, options?: AuthorizeOptions): RequestHandler {
  assertModel(model, 'authorize()');
  const { param, by, load, context, draft } = checkOptions('authorize()', options, {
    ...LOOKUP_OPTIONS,
    param: eitherOf(aName, oneOf(false)),
    context: aFunction,
    draft: aFunction,
  });
  const namesRecord = [param, by, load].some(Boolean);
  if (namesRecord && (draft ?? param === false))
    throw new TiesError(
      'INVALID_SETUP',
      `authorize() judges either ${draft ? 'a "draft"' : 'the model'} or a stored record, not both.`,
    );
  const judgesModel = param === false || (!namesRecord && MODEL_ACTIONS.includes(action));
  const findRecord = recordFinder('authorize()', model, { param: param === false ? undefined : param, by, load });
  ruleFor(model, action);

  return guard(async (req, res) => {
    assertInExpress('authorize()', res, 'assertCan()');
    if (judgesModel && !draft && param === undefined) refuseUnjudgedId(action, model, req);
    const facts = await factsOf('authorize()', req, context);
    const requester = { ...(await requesterOf(req, model.db)), facts };
    const judge = new Judge(requester);
    if (draft) {
      const document = await draftOf(model, req, requester.user, draft);
      await assertDraftsAllowed(judge, [action], [draftIn(document)]);
      res.locals[localNameOf(model)] = document;
      return;
    }
    if (judgesModel) return judge.assertAllows(action, model);
    const document = await findRecord(req, requester);
    await judge.assertAllows(action, readSubject(document, 'record'));
    res.locals[localNameOf(model)] = document;
  });
}

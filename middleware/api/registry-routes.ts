import type { Router } from 'express';
import Joi from 'joi';
import type { Dictionary } from '../../lib/core/values';
import {
  createEntry,
  deleteEntry,
  type EntryFields,
  findEntry,
  pageOfEntries,
  updateEntry,
} from '../../lib/ownership/registry/entries';
import { assertMayManageModels } from '../../lib/routers/ownership-access';
import { pageAsJson } from './answers';
import { readBody } from './body';
import type { ApiCall, Route } from './router';
import { booleanField, PAGE_QUERY, validate } from './validate';

const READ_ONLY = Joi.any().strip();
const CHANGES = Joi.object<EntryFields, false, Dictionary>({
  name: Joi.string(),
  model_class: Joi.string(),
  description: Joi.string().allow('', null),
  is_active: booleanField,
  // So that an entry can be sent back as it was read.
  id: READ_ONLY,
  created_at: READ_ONLY,
  updated_at: READ_ONLY,
});
const NEW_ENTRY = CHANGES.fork(['name', 'model_class'], (field) => field.required());

export function addRegistryRoutes(router: Router, route: Route): void {
  const managed = (answer: (call: ApiCall, id: string) => Promise<object>, status?: number): ReturnType<Route> =>
    route(async (call) => {
      await assertMayManageModels(call);
      return answer(call, String(call.req.params.id));
    }, status);

  const update = managed(async ({ context, req, res }, id) => {
    const data = await updateEntry(context, id, validate(CHANGES, await readBody(req, res)));
    return { message: 'Ownable model updated.', data };
  });

  router
    .route('/ownable-models')
    .get(managed(async ({ context, req }) => pageAsJson(await pageOfEntries(context, validate(PAGE_QUERY, req.query)))))
    .post(
      managed(async ({ context, req, res }) => {
        const data = await createEntry(context, validate(NEW_ENTRY, await readBody(req, res)));
        return { message: 'Ownable model registered.', data };
      }, 201),
    );
  router
    .route('/ownable-models/:id')
    .get(managed(async ({ context }, id) => ({ message: 'Ownable model found.', data: await findEntry(context, id) })))
    .put(update)
    .patch(update)
    .delete(
      managed(async ({ context }, id) => ({ message: 'Ownable model removed.', data: await deleteEntry(context, id) })),
    );
}

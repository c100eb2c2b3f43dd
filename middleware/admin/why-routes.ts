import type { Router } from 'express';
import { pick, usersToPickFrom } from '../../lib/admin/pick';
import { recordsToPickFrom } from '../../lib/admin/record-labels';
import { hasGrants } from '../../lib/admin/users/list';
import { answerWhy, questionsOn } from '../../lib/admin/why';
import { notFound } from '../../lib/core/errors';
import type { AdminCall, Pages } from './pages';
import type { View } from './render';

async function showWhy(call: AdminCall): Promise<View> {
  const { query } = call;
  const questions = questionsOn(call).flatMap(({ model, actions }) =>
    actions.map((action) => ({
      _id: `${model.modelName}|${action}`,
      name: `${model.modelName}: ${action}`,
      model,
      action,
    })),
  );
  const asked = questions.find(({ _id }) => _id === query.text('action'));
  if (!asked && query.text('action') !== '') throw notFound('action');

  const user = await pick(
    call,
    usersToPickFrom(call, (subject) => hasGrants(call, subject)),
    query.search('user'),
  );
  const text = query.search('record');
  const record = asked ? await pick(call, await recordsToPickFrom(call, asked.model), text) : undefined;
  const isComplete = asked && [user, record].every((picked) => picked?.text === '' || picked?.found);
  const answer = isComplete
    ? await answerWhy(call, user.found, asked.action, record?.found?.subject ?? asked.model)
    : undefined;
  return [
    'why',
    { questions, asked, user, record, answer, parameters: { user: user.text, action: asked?._id, record: text } },
  ];
}

export function addWhyRoutes(router: Router, pages: Pages): void {
  router.get('/why', pages.show(showWhy));
}

import { type Connection, Schema } from 'mongoose';
import {
  canFlag,
  flagable,
  hasPolicy,
  hasRoles,
  isOwnable,
  migrate,
  policy,
  Role,
  type Rule,
  rule,
} from 'mongoose-ties';
import { openConnection } from '../../support';

export interface Drive extends Record<
  'User' | 'Team' | 'Folder' | 'Doc' | 'ada' | 'bob' | 'backend' | 'engineering' | 'root' | 'plans' | 'doc',
  any
> {
  connection: Connection;
}

export const here = rule.permission('view_docs', { scopePath: '_id' });
export const inFolder = { type: Schema.Types.ObjectId, ref: 'Folder' };

/** Ada is in Backend, which is in Engineering, which may view Root. The document is in Plans, which is in Root. */
export async function openDrive(docRules: Record<string, Rule> = {}, given?: Connection): Promise<Drive> {
  const connection = given ?? (await openConnection());
  const view = rule.anyOf(rule.owner({ groups: true }), here, rule.via('folder', 'view'));
  const folder = new Schema({ name: String, parent: inFolder }).plugin(
    hasPolicy,
    policy({ rules: { view: rule.anyOf(here, rule.via('parent', 'view')) } }),
  );
  const document = new Schema({ name: String, folder: inFolder })
    .plugin(isOwnable)
    .plugin(canFlag)
    .plugin(hasPolicy, policy({ rules: { view, ...docRules } }));
  const models: any = {
    User: connection.model('User', new Schema({ name: String, secret: String }).plugin(hasRoles).plugin(flagable)),
    Team: connection.model('Team', new Schema({ name: String }).plugin(hasRoles)),
    Folder: connection.model('Folder', folder),
    Doc: connection.model('Doc', document),
  };
  await Promise.all([migrate({ connection }), ...Object.values<any>(models).map((model) => model.init())]);
  await Role.using(connection).define({
    member: { membership: true },
    lead: { inherits: ['member'] },
    viewer: { permissions: ['view_docs'] },
  });

  const [ada, bob] = await models.User.insertMany([{ name: 'Ada', secret: 'hash' }, { name: 'Bob' }]);
  const [backend, engineering] = await models.Team.insertMany([{ name: 'Backend' }, { name: 'Engineering' }]);
  const root = await models.Folder.create({ name: 'Root' });
  const plans = await models.Folder.create({ name: 'Plans', parent: root });
  const doc = await models.Doc.create({ name: 'Roadmap', folder: plans._id });
  await ada.addRole('member', { in: backend });
  await backend.addRole('member', { in: engineering });
  await engineering.addRole('viewer', { in: root });
  return { connection, ...models, ada, bob, backend, engineering, root, plans, doc };
}

/** Gives a holder so many shares of other documents that they are no longer loaded at once. */
export async function crowd({ connection, Doc }: Drive, holder: any, count = 300): Promise<void> {
  const theirs = {
    holder_type: holder.constructor.modelName,
    holder_id: holder._id,
    role: 'viewer',
    permission: null,
    expires_at: null,
  };
  await connection
    .collection('ties_grants')
    .insertMany(Array.from({ length: count }, () => ({ ...theirs, scope_type: 'Doc', scope_id: new Doc()._id })));
}

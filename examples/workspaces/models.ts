import { type Connection, Schema } from 'mongoose';
import {
  configure,
  hasOwnables,
  hasPolicy,
  hasRoles,
  isOwnable,
  policy,
  rule,
  tracked,
  withPlugins,
} from 'mongoose-ties';

configure({ strict: true });

/** Both are granted `in` a team, and mean nothing outside it. */
export const ROLES = {
  member: { permissions: ['view_projects', 'create_projects'] },
  lead: { permissions: ['update_projects', 'add_members'], inherits: ['member'] },
};

// `restrict` refuses to delete a user who still owns something, so no project is ever left without an owner.
const userSchema = withPlugins(
  new Schema({
    name: { type: String, required: true },
    tokenHash: { type: String, required: true, unique: true, select: false },
  }),
  hasRoles,
  [hasOwnables, { onDelete: 'restrict' }],
);

// `tracked` makes deleting a team remove the roles that were granted in it.
const teamSchema = withPlugins(new Schema({ name: { type: String, required: true } }), tracked);

const projectPolicy = policy({
  rules: {
    view: rule.permission('view_projects', { scopePath: 'team' }),
    update: rule.anyOf(rule.owner(), rule.permission('update_projects', { scopePath: 'team' })),
  },
});

// A user owns projects, and a project owns tasks.
const projectSchema = withPlugins(
  new Schema({
    name: { type: String, required: true },
    team: { type: Schema.Types.ObjectId, ref: 'Team', required: true, index: true },
  }),
  isOwnable,
  hasOwnables,
  [hasPolicy, projectPolicy],
);

const taskSchema = withPlugins(
  new Schema({ name: { type: String, required: true }, done: { type: Boolean, default: false } }),
  // With the mirror, a list of a user's tasks needs the ids of her projects, and not those of all their tasks.
  [isOwnable, { mirror: true }],
);

// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- inferred from the schemas
export function defineModels(connection: Connection) {
  return {
    User: connection.model('User', userSchema),
    Team: connection.model('Team', teamSchema),
    Project: connection.model('Project', projectSchema),
    Task: connection.model('Task', taskSchema),
  };
}

export type Models = ReturnType<typeof defineModels>;
export type Doc<Name extends keyof Models> = InstanceType<Models[Name]>;

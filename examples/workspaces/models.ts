import { type Connection, Schema } from 'mongoose';
import {
  configure,
  hasOwnables,
  hasPolicy,
  hasRoles,
  isOwnable,
  type PermissionName,
  type PermissionOf,
  policy,
  type PolicyOptions,
  type RoleOf,
  type Rule,
  rule,
  withPlugins,
} from 'mongoose-ties';

configure({ strict: true, requireActor: true });

export const ROLES = {
  // Granted in a team. A member holds all that the team holds, and a team can be a member too.
  member: { membership: true },
  lead: { permissions: ['add_members'], inherits: ['member'] },
  // Granted in a folder or a document, to a person or a team. That is all that a share is.
  viewer: { permissions: ['view_files'] },
  editor: { permissions: ['edit_files'], inherits: ['viewer'] },
} as const;

declare module 'mongoose-ties' {
  interface TiesNames {
    role: RoleOf<typeof ROLES>;
    permission: PermissionOf<typeof ROLES>;
    action: 'share';
  }
}

/** Folders and documents follow the same rules. Only the path to the folder that holds them differs. */
function rulesWithin(folderPath: string): PolicyOptions['rules'] {
  const shared = (permission: PermissionName): Rule => rule.permission(permission, { scopePath: '_id' });
  const atTheTop = rule.allOf(rule.role('authenticated'), rule.where({ [folderPath]: null }));
  const share = rule.anyOf(rule.owner(), rule.via(folderPath, 'share'));
  return {
    create: rule.anyOf(atTheTop, rule.via(folderPath, 'update')),
    view: rule.anyOf(rule.owner(), shared('view_files'), rule.via(folderPath, 'view')),
    update: rule.anyOf(rule.owner(), shared('edit_files'), rule.via(folderPath, 'update')),
    share,
    // A move changes who has access. She must also be able to create the file where it is going.
    move: share,
    transfer: rule.owner(),
  };
}

const name = { type: String, required: true } as const;

// `restrict` refuses to delete a user who still owns something, so no folder is ever left without an owner.
const userSchema = withPlugins(
  new Schema({ name, tokenHash: { type: String, required: true, unique: true, select: false } }),
  hasRoles,
  [hasOwnables, { onDelete: 'restrict' }],
);

const teamSchema = withPlugins(new Schema({ name }), hasRoles);

// With the mirror, a list needs no ids of what the user owns, however much that is.
const folderSchema = withPlugins(
  new Schema({ name, parent: { type: Schema.Types.ObjectId, ref: 'Folder', index: true } }),
  [isOwnable, { mirror: true }],
  [hasPolicy, policy({ rules: rulesWithin('parent') })],
);

const docSchema = withPlugins(
  new Schema({ name, folder: { type: Schema.Types.ObjectId, ref: 'Folder', required: true, index: true } }),
  [isOwnable, { mirror: true }],
  [hasPolicy, policy({ rules: rulesWithin('folder') })],
);

// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- inferred from the schemas
export function defineModels(connection: Connection) {
  return {
    User: connection.model('User', userSchema),
    Team: connection.model('Team', teamSchema),
    Folder: connection.model('Folder', folderSchema),
    Doc: connection.model('Doc', docSchema),
  };
}

export type Models = ReturnType<typeof defineModels>;
export type Stored<Name extends keyof Models> = InstanceType<Models[Name]>;

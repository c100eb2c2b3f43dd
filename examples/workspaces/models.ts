// All that decides access in this application is in this file.

import { type Connection, Schema, type Types } from 'mongoose';
import {
  configure,
  hasOwnables,
  hasPolicy,
  hasRoles,
  isOwnable,
  type PermissionName,
  type PermissionOf,
  type Policy,
  policy,
  type RoleName,
  type RoleOf,
  type Rule,
  rule,
  tracked,
  withPlugins,
} from 'mongoose-ties';

configure({ strict: true, requireActor: true });

export const ROLES = {
  member: { places: ['Org'] },
  admin: { places: ['Org'], inherits: ['member'], permissions: ['view_files', 'edit_files'] },
  owner: { places: ['Org'], inherits: ['admin'], keepOne: true },
  // A teammate holds all that the team holds, and a team can be in a team too.
  teammate: { places: ['Team'], membership: true },
  // Given in a folder or a document, to a person or a team. That is all that a share is.
  viewer: { places: ['Folder', 'Doc'], permissions: ['view_files'] },
  editor: { places: ['Folder', 'Doc'], permissions: ['edit_files'], inherits: ['viewer'] },
} as const;

declare module 'mongoose-ties' {
  interface TiesNames {
    role: RoleOf<typeof ROLES>;
    permission: PermissionOf<typeof ROLES>;
    action: 'share' | 'audit';
  }
}

const here = (role: RoleName): Rule => rule.role(role, { scopePath: '_id' });
const inItsOrg = (role: RoleName): Rule => rule.role(role, { scopePath: 'org' });

const orgPolicy = policy({
  rules: {
    create: rule.role('authenticated'),
    view: here('member'),
    removeMember: here('admin'),
    audit: here('admin'),
  },
  grants: { member: here('admin'), admin: here('owner'), owner: here('owner') },
  ownRoles: { rule: here('admin'), permissions: ['view_files', 'edit_files'] },
});

const teamPolicy = policy({
  rules: { create: inItsOrg('admin'), view: inItsOrg('member') },
  grants: { teammate: inItsOrg('admin') },
});

// Nobody may list them. Whether its sender may give the role is judged when an invitation is taken.
const invitationPolicy = policy({
  rules: { create: rule.allOf(inItsOrg('admin'), rule.author('sender')), view: rule.anyOf() },
});

/** A file follows the folder that holds it. Only a folder at the top has to ask its organisation. */
function filePolicy(folderPath: string, ...scopePaths: string[]): Policy {
  const isFolder = scopePaths.includes('org');
  const holds = (permission: PermissionName): Rule[] =>
    scopePaths.map((scopePath) => rule.permission(permission, { scopePath }));
  const atTheTop = isFolder ? [rule.allOf(inItsOrg('member'), rule.where({ parent: null }))] : [];
  const share = rule.anyOf(rule.owner(), isFolder ? [inItsOrg('admin')] : [], rule.via(folderPath, 'share'));
  return policy({
    rules: {
      create: rule.anyOf(atTheTop, rule.via(folderPath, 'update')),
      view: rule.anyOf(rule.owner(), holds('view_files'), rule.via(folderPath, 'view')),
      update: rule.anyOf(rule.owner(), holds('edit_files'), rule.via(folderPath, 'update')),
      share,
      // Both change who has access. For a move, she must also be able to create the file where it is going.
      move: share,
      transfer: share,
    },
    grants: { viewer: share, editor: share },
  });
}

const name = { type: String, required: true } as const;
const org = { type: Schema.Types.ObjectId, ref: 'Org', required: true, index: true } as const;

// `restrict` refuses to delete a user who still owns something, so no folder is ever left without an owner.
const userSchema = withPlugins(
  new Schema({ name, tokenHash: { type: String, required: true, unique: true, select: false } }),
  hasRoles,
  [hasOwnables, { onDelete: 'restrict' }],
);

const orgSchema = withPlugins(new Schema({ name }), [hasPolicy, orgPolicy]);

const teamSchema = withPlugins(
  new Schema({ name, org }),
  hasRoles,
  [tracked, { within: 'org' }],
  [hasPolicy, teamPolicy],
);

const invitationSchema = withPlugins(
  new Schema({ org, role: name, code: { ...name, unique: true }, sender: { ...org, ref: 'User' } }),
  [hasPolicy, invitationPolicy],
);

// With the mirror, a list needs no ids of what the user owns, however much that is.
const folderSchema = withPlugins(
  new Schema({ name, org, parent: { type: Schema.Types.ObjectId, ref: 'Folder', index: true } }),
  [isOwnable, { mirror: true }],
  [tracked, { within: 'org' }],
  [hasPolicy, filePolicy('parent', '_id', 'org')],
);

// A folder is in the organisation of its parent.
folderSchema.pre('validate', async function () {
  if (!this.isNew || !this.parent) return;
  this.org = (await this.db.model<{ org: Types.ObjectId }>('Folder').findById(this.parent).orFail()).org;
});

const docSchema = withPlugins(
  new Schema({ name, folder: { type: Schema.Types.ObjectId, ref: 'Folder', required: true, index: true } }),
  [isOwnable, { mirror: true }],
  [tracked, { within: 'folder' }],
  [hasPolicy, filePolicy('folder', '_id')],
);

// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- inferred from the schemas
export function defineModels(connection: Connection) {
  return {
    User: connection.model('User', userSchema),
    Org: connection.model('Org', orgSchema),
    Team: connection.model('Team', teamSchema),
    Invitation: connection.model('Invitation', invitationSchema),
    Folder: connection.model('Folder', folderSchema),
    Doc: connection.model('Doc', docSchema),
  };
}

export type Models = ReturnType<typeof defineModels>;
export type Stored<Name extends keyof Models> = InstanceType<Models[Name]>;

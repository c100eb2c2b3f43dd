import { type Connection, Schema } from 'mongoose';
import {
  canFlag,
  configure,
  flagable,
  hasOwnables,
  hasPolicy,
  hasRoles,
  isOwnable,
  type PermissionName,
  type PermissionOf,
  type RoleOf,
  type Rule,
  rule,
  standardAuthorPolicy,
  tracked,
  withPlugins,
} from 'mongoose-ties';

configure({ strict: true });

export const ROLES = {
  writer: { name: 'Writer', permissions: ['create_posts'] },
  editor: { name: 'Editor', permissions: ['view_posts', 'update_posts', 'publish_posts'], inherits: ['writer'] },
} as const;

// From here on, a misspelt role, permission or flag type does not compile.
declare module 'mongoose-ties' {
  interface TiesNames {
    role: RoleOf<typeof ROLES>;
    permission: PermissionOf<typeof ROLES>;
    // Only the built-in ones.
    flag: never;
    action: never;
    user: UserDocument;
  }
}

const userSchema = withPlugins(
  new Schema({
    name: { type: String, required: true },
    email: { type: String, required: true, unique: true, lowercase: true },
    passwordHash: { type: String, required: true, select: false },
  }),
  canFlag,
  hasOwnables,
  hasRoles,
  [flagable, { types: ['follow'], allowSelf: false }],
);

const atItsDesk = (permission: PermissionName): Rule => rule.permission(permission, { scopePath: 'desk' });

// A post has no author field, so its current owner is the author, who may view, update and delete it.
const postPolicy = standardAuthorPolicy({
  rules: {
    view: (standard) => rule.anyOf(standard, atItsDesk('view_posts'), rule.where({ published: true })),
    update: (standard) => rule.anyOf(standard, atItsDesk('update_posts')),
  },
  // Whoever may write a post needs a further permission to publish it.
  fields: { published: { update: atItsDesk('publish_posts') } },
});

// A desk is a place: a role that is given in one holds only for its posts.
const deskSchema = withPlugins(new Schema({ name: { type: String, required: true } }), tracked);

const postSchema = withPlugins(
  new Schema({
    title: { type: String, required: true },
    text: String,
    desk: { type: Schema.Types.ObjectId, ref: 'Desk', index: true },
    published: { type: Boolean, default: false },
  }).index({ flag_score: -1, _id: -1 }),
  // The mirror keeps the owner on each post, so that lists by author cost the same however much she has written.
  [isOwnable, { mirror: true }],
  [flagable, { types: ['like', 'bookmark', 'upvote', 'downvote'], counters: ['upvote', 'downvote'] }],
  [hasPolicy, postPolicy],
);

// eslint-disable-next-line @typescript-eslint/explicit-function-return-type -- inferred from the schemas
export function defineModels(connection: Connection) {
  return {
    User: connection.model('User', userSchema),
    Desk: connection.model('Desk', deskSchema),
    Post: connection.model('Post', postSchema),
  };
}

export type Models = ReturnType<typeof defineModels>;
export type UserDocument = InstanceType<Models['User']>;
export type PostDocument = InstanceType<Models['Post']>;

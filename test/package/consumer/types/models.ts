import { model, Schema } from 'mongoose';
import {
  canFlag,
  flagable,
  hasOwnables,
  hasPolicy,
  hasRoles,
  isOwnable,
  standardAuthorPolicy,
  withPlugins,
} from 'mongoose-ties';

export const userSchema = withPlugins(new Schema({ name: { type: String, required: true } }), canFlag, hasRoles, [
  hasOwnables,
  { onDelete: 'restrict' },
]);

export const postSchema = withPlugins(
  new Schema({ title: { type: String, required: true } }, { timestamps: true }),
  isOwnable,
  [flagable, { counters: true }],
  [hasPolicy, standardAuthorPolicy()],
);

export const User = model('User', userSchema);
export const Post = model('Post', postSchema);

export type UserDocument = InstanceType<typeof User>;
export type PostDocument = InstanceType<typeof Post>;

export declare const user: UserDocument;
export declare const post: PostDocument;

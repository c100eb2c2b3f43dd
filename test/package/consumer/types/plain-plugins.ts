import mongoose, { type Model, model, Schema } from 'mongoose';
import {
  canFlag,
  type CanFlagMethods,
  flagable,
  type FlagableMethods,
  type FlagableQueryHelpers,
  type FlagableStatics,
  type FlagCounterFields,
  hasOwnables,
  type HasOwnablesMethods,
  hasPolicy,
  type HasPolicyQueryHelpers,
  hasRoles,
  type HasRolesMethods,
  type HasRolesQueryHelpers,
  isOwnable,
  type IsOwnableMethods,
  type IsOwnableQueryHelpers,
  type IsOwnableStatics,
  standardPolicy,
  tracked,
} from 'mongoose-ties';
import { exactly } from './exactly';

interface IUser {
  name: string;
}
type UserModel = Model<IUser, HasRolesQueryHelpers, CanFlagMethods & HasOwnablesMethods & HasRolesMethods>;

interface IPost extends FlagCounterFields<'like'> {
  title: string;
}
type PostHelpers = FlagableQueryHelpers & IsOwnableQueryHelpers & HasPolicyQueryHelpers;
type PostModel = Model<IPost, PostHelpers, FlagableMethods & IsOwnableMethods> & FlagableStatics & IsOwnableStatics;

const userSchema = new Schema<IUser, UserModel>({ name: String }).plugin(canFlag).plugin(hasOwnables).plugin(hasRoles);
const postSchema = new Schema<IPost, PostModel>({ title: String })
  .plugin(flagable, { counters: ['like'] })
  .plugin(isOwnable)
  .plugin(hasPolicy, standardPolicy());

export const User = model<IUser, UserModel>('User', userSchema);
export const Post = model<IPost, PostModel>('Post', postSchema);

export async function typesEveryMember() {
  const user = await User.findOne().withRole('editor').orFail();
  const post = await Post.createOwnedBy(user, { title: 'One' });
  exactly<string>()((await post.ownedBy(user)).title);
  exactly<number>()(post.flag_counts.like);
  exactly<boolean>()(await user.can('update', post));
  for (const liked of await user.flaggedItems('like', Post)) exactly<number>()(await liked.flagCount());
  for (const row of await Post.find().accessibleBy(user).lean().whereFlaggedBy(user)) exactly<string>()(row.title);
  for (const { document } of await Post.mostFlagged('like')) exactly<string>()(document.title);
}

export function appliesGlobally() {
  mongoose.plugin(tracked);
}

export function refusesWrongOptions() {
  // @ts-expect-error -- a misspelt option
  postSchema.plugin(flagable, { counter: true });
  // @ts-expect-error -- not one of its values
  userSchema.plugin(hasOwnables, { onDelete: 'cascade' });
}

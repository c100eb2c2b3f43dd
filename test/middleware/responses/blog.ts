import { type Connection, Schema } from 'mongoose';
import { canFlag, flagable, hasOwnables, isOwnable, migrate, Owner } from 'mongoose-ties';
import { openConnection } from '../../support';

export const { ObjectId } = Schema.Types;

export function define(connection: Connection, name: string, paths: object, plugins: any[] = [], options = {}): any {
  const schema = new Schema(paths, options);
  for (const plugin of plugins) schema.plugin(plugin);
  return connection.model(name, schema);
}

/** The value of `ownership` for a record whose owner has this name. */
export function ownershipOf({ id, owner_id, owner_type, ownable_id, ownable_type }: any, name: string): object {
  const owner = { id: owner_id, name };
  return JSON.parse(JSON.stringify({ id, owner_id, owner_type, ownable_id, ownable_type, is_current: true, owner }));
}

/** Ada owns `post`, and nobody owns `draft`. */
export async function openBlog(): Promise<Record<string, any>> {
  const connection = await openConnection();
  const User = define(connection, 'User', { name: String, email: String, hash: String }, [hasOwnables, canFlag]);
  const Post = define(connection, 'Post', { title: String }, [isOwnable, flagable]);
  await Promise.all([migrate({ connection }), User.init(), Post.init()]);
  const ada = await User.create({ name: 'Ada', email: 'ada@example.com', hash: 'SECRET' });
  const [post, draft] = await Post.insertMany([{ title: 'Tom & <Jerry>\u2028' }, { title: 'Draft' }]);
  const ownership = ownershipOf(await Owner.give(ada, post), 'Ada');
  return { connection, User, Post, ada, post, draft, ownership };
}

/** Opens a blog for the calling suite. The result is filled in before its first test. */
export function useBlog(): Record<string, any> {
  const blog = {};
  before(async () => void Object.assign(blog, await openBlog()));
  return blog;
}

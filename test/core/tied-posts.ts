import { expect } from 'chai';
import { Owner, Role } from 'mongoose-ties';
import { type Blog, createPosts, modelOf, postSchema, titles } from './fixtures';

/** Posts a, b and c, each with a flag, an owner, and a grant in it. `tied` gives the titles of those that still have them. */
export async function tiedPosts(
  blog: Blog,
  schema = postSchema(),
): Promise<{ Post: any; posts: any[]; tied: () => Promise<string> }> {
  await Role.using(blog.connection).define({ editor: {} });
  const ada = await blog.User.create({});
  const Post = modelOf(blog.connection, schema);
  const posts = await createPosts(Post, 'a', 'b', 'c');
  const grants = posts.map((post) => ada.addRole('editor', { in: post }));
  await Promise.all([ada.flagMany(posts, 'like'), Owner.giveMany(ada, posts), ...grants]);
  const titlesIn = async (collection: string, part: string): Promise<string> => {
    const filter = { [`${part}_type`]: Post.modelName };
    const ids = (await blog.connection.collection(collection).distinct(`${part}_id`, filter)).map(String);
    return titles(posts.filter(({ id }) => ids.includes(id))).join('');
  };
  const tied = async (): Promise<string> => {
    const flagged = await titlesIn('ties_flags', 'target');
    expect([await titlesIn('ties_ownerships', 'ownable'), await titlesIn('ties_grants', 'scope')]).to.eql([
      flagged,
      flagged,
    ]);
    return flagged;
  };
  return { Post, posts, tied };
}

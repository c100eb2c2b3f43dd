import { type Connection, Schema } from 'mongoose';
import { canFlag, flagable, hasOwnables, hasRoles, isOwnable, Role, tracked } from 'mongoose-ties';
import { openConnection } from '../support';

const SCHEMAS = {
  User: () => new Schema({ name: String }).plugin(canFlag).plugin(hasOwnables).plugin(hasRoles),
  Post: () => new Schema({ title: String }).plugin(flagable, { counters: true }).plugin(isOwnable),
  Team: () => new Schema({}).plugin(tracked),
};

export function define(connection: Connection, name: keyof typeof SCHEMAS): any {
  return connection.model(name, SCHEMAS[name]());
}

/** A sound database. Ada and Bob like a post that Bob gave to Ada; she is an editor in a team, he everywhere. */
export async function openClinic() {
  const connection = await openConnection();
  const [User, Post, Team] = [define(connection, 'User'), define(connection, 'Post'), define(connection, 'Team')];
  const [ada, bob, post, team] = await Promise.all([
    User.create({}),
    User.create({}),
    Post.create({}),
    Team.create({}),
  ]);
  await Role.using(connection).define({ reader: {}, editor: { permissions: ['edit_posts'], inherits: ['reader'] } });
  await post.ownedBy(bob);
  await Promise.all([
    post.ownedBy(ada),
    ada.flag(post, 'like'),
    bob.flag(post, 'like'),
    ada.addRole('editor', { in: team }),
    bob.addRole('editor'),
    bob.addRole('administrator'),
    bob.addPermission('edit_posts'),
  ]);
  const raw = (name: string) => connection.collection<any>(name);
  const contents = () =>
    Promise.all(
      ['ties_flags', 'ties_ownerships', 'ties_grants', 'ties_roles', 'posts'].map((name) => raw(name).find().toArray()),
    );
  return { connection, User, Post, Team, ada, bob, post, team, raw, contents };
}

export type Clinic = Awaited<ReturnType<typeof openClinic>>;

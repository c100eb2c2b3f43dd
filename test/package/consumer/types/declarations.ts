// Under `declaration: true`, the compiler must be able to name the inferred type of each of these.
import { model, Schema } from 'mongoose';
import * as ties from 'mongoose-ties';
import { post, Post, user } from './models';

export const everything = { ...ties };
export const members = { ...ties.Owner, ...ties.Flag, ...ties.rule, roles: { ...ties.Role }, ...ties.Permission };
export const shared = [ties.isOwnable, [ties.flagable, { counters: true, omit: ['flags'] }]] as const;
export const Note = model('Note', ties.withPlugins(new Schema({ text: String }), ...shared));

export const methods = [user.flaggedItems, user.hasRole, user.addRole, post.owners, Post.mostFlagged] as const;
export const listings = [user.ownables(), user.ownables(Post, { lean: true }), post.owners()] as const;
export const queries = [Post.find().whereOwnedBy(user).lean(), post.ownerships(), user.flagsGiven()] as const;

export async function results() {
  const { id, meta, owner_id } = await ties.Owner.give(user, post);
  return {
    record: { id, meta, owner_id },
    owner: await post.currentOwner(),
    access: await user.access(),
    page: await user.ownables(Post).page(),
    ranked: await Post.mostFlagged('like'),
    note: await Note.createOwnedBy(user),
    roles: await ties.Role.using(Post.db).all(),
    permissions: ties.Permission.using(Post.db),
    subject: ties.ref(Post, id),
    policy: ties.standardPolicy({ rules: { view: ties.rule.owner() } }),
  };
}

// A program of its own, since declared names hold for every file that is compiled with them.
import { model, Schema } from 'mongoose';
import * as ties from 'mongoose-ties';
import { Flag, Permission, Role, rule } from 'mongoose-ties';
import { exactly } from '../types/exactly';
import { post, Post, user, User, type UserDocument } from '../types/models';

const roles = {
  banned: {},
  editor: { permissions: ['update_posts', 'Publish Posts'], inherits: ['Night Shift'] },
  'Night Shift': { permissions: ['view_posts'] },
} as const;

declare module 'mongoose-ties' {
  interface TiesNames {
    role: ties.RoleOf<typeof roles>;
    permission: ties.PermissionOf<typeof roles>;
    flag: 'report';
    action: 'publish';
    user: UserDocument;
  }
}

declare const role: ties.RoleRecord;
declare const access: ties.Access;
declare const view: ties.ViewHelpers;
const anyone = rule.where({});

// Each line that ends in a comment is compiled once more, with the last name in it misspelt. That must be one error,
// there.
export const calls = [
  () => Role.define(roles),
  () => Role.define({ editor: {} }), // name
  () => Role.define({ banned: { inherits: ['editor'] } }), // name
  () => Role.define({ banned: { permissions: ['update_posts'] } }), // name
  () => Role.create({ name: 'Chief', inherits: ['editor'] }), // name
  () => Role.create({ name: 'Chief', permissions: ['update_posts'] }), // name
  () => Role.find('editor'), // name
  () => Role.update('editor', {}), // name
  () => Role.delete('editor'), // name
  () => Permission.find('update_posts'), // name
  () => Permission.update('update_posts', {}), // name
  () => Permission.delete('update_posts'), // name
  () => role.addPermission('update_posts'), // name
  () => role.removePermission('update_posts'), // name
  () => role.syncPermissions(['update_posts']), // name
  () => user.addRole('editor'), // name
  () => user.addRole(['administrator', 'editor']), // name
  () => user.removeRole('editor'), // name
  () => user.syncRoles(['editor']), // name
  () => user.addPermission('update_posts'), // name
  () => user.removePermission('update_posts'), // name
  () => user.syncPermissions(['administer_users', 'update_posts']), // name
  () => user.hasRole('editor'), // name
  () => user.hasRole('authenticated|banned|editor'), // name
  () => user.hasAllRoles(['banned', 'editor']), // name
  () => user.hasPermission('update_posts'), // name
  () => user.hasAllPermissions(['publish_posts', 'update_posts']), // name
  () => access.hasRole('editor'), // name
  () => access.hasAllRoles('editor'), // name
  () => access.hasPermission('update_posts'), // name
  () => access.hasAllPermissions('view_posts|update_posts'), // name
  () => User.find().withRole('editor'), // name
  () => User.find().withoutRole('banned|editor'), // name
  () => User.find().withPermission('update_posts'), // name
  () => User.find().withoutPermission('update_posts'), // name
  () => User.find().thatCan('publish', post), // name
  () => user.can('publish', post), // name
  () => ties.can(user, 'publish', post), // name
  () => ties.assertCan(user, 'publish', post), // name
  () => ties.permitted(user, 'publish', [post]), // name
  () => ties.accessFilter(user, 'publish', Post), // name
  () => ties.explain(user, 'publish', post), // name
  () => ties.permittedFields(user, 'publish', post), // name
  () => Post.find().accessibleBy(user, 'publish'), // name
  () => post.saveAs(user, { action: 'publish' }), // name
  () => post.saveAs(user, { action: 'update', after: 'publish' }), // name
  () => rule.not(rule.role('banned')), // name
  () => rule.permission('update_posts'), // name
  () => rule.via('folder', 'publish'), // name
  () => rule.flagged('report'), // name
  () => rule.flaggedBy('report'), // name
  () => ties.policy({ rules: { view: anyone, publish: anyone } }), // name
  () => ties.policy({ rules: {}, fields: { title: { publish: anyone } } }), // name
  () => ties.standardPolicy({ rules: { publish: anyone } }), // name
  () => user.flag(post, 'report'), // name
  () => user.unflag(post, 'report'), // name
  () => user.toggleFlag(post, 'report'), // name
  () => user.hasFlagged(post, 'report'), // name
  () => user.flagMany([post], 'report'), // name
  () => user.unflagMany([post], 'report'), // name
  () => user.flaggedItems('report', Post), // name
  () => user.flagsGiven('report'), // name
  () => user.flags('report'), // name
  () => User.find().whereFlagging(post, 'report'), // name
  () => post.isFlaggedBy(user, 'report'), // name
  () => post.flagCount('report'), // name
  () => post.flaggers('report', User), // name
  () => post.flagsReceived('report'), // name
  () => Post.mostFlagged('report'), // name
  () => Post.find().whereFlaggedBy(user, 'report'), // name
  () => Post.find().whereNotFlaggedBy(user, 'report'), // name
  () => Flag.flag(user, post, 'report'), // name
  () => Flag.unflag(user, post, 'report'), // name
  () => Flag.isFlaggedBy(post, user, 'report'), // name
  () => Flag.getFlagCount(post, 'report'), // name
  () => Flag.getFlaggers(post, 'report', User), // name
  () => Flag.records([post], 'report'), // name
  () => Flag.removeFlagType('report'), // name
  () => ties.withPlugins(new Schema({}), [ties.flagable, { counters: ['report'] }]), // name
  () => ties.withPlugins(new Schema({}), [ties.flagable, { types: ['report'] }]), // name
  () => ties.requireRole('editor'), // name
  () => ties.requirePermission('update_posts'), // name
  () => ties.authorize('publish', Post), // name
  () => ties.attachFlags({ types: ['report'] }), // name
  () => ties.attachAccess({ actions: ['publish'] }), // name
  () => ties.attachTies(post, { flags: { types: ['report'] } }), // name
  () => ties.attachTies(post, { can: { actions: ['publish'] } }), // name
  () => ties.flagRouter({ types: ['report'] }), // name
  () => view.userCan('update_posts'), // name
  () => view.userIsAndCan(user, 'update_posts'), // name
  () => view.authorOrCan(user, 'view_posts', 'update_posts'), // name
];

export async function typesTheUser() {
  rule.where((who) => (exactly<UserDocument>()(who), {}));
  exactly<UserDocument | null>()(await post.currentOwner());
  exactly<(UserDocument | null)[]>()(await ties.Owner.loadOwners([post]));
  exactly<'banned' | 'editor' | 'night_shift'>()('banned' as ties.RoleOf<typeof roles>);
  await user.hasPermission('Publish Posts', { by: 'name' });
  await user.addRole(await Role.create({ name: 'Made while running' }));
}

export async function checksFields(body: Record<string, unknown>, unknown: object) {
  for (const fields of [body, unknown]) await Post.createOwnedBy(user, fields);
  await Post.createOwnedBy(user, { title: 'One', 'extra.note': 1 });
  // @ts-expect-error -- a misspelt field
  await Post.createOwnedBy(user, { titel: 'One' });
}

export const Review = model(
  'Review',
  ties.withPlugins(new Schema({}), [ties.flagable, { types: ['like', { name: 'report', weight: -1 }] }]),
);

// @ts-expect-error -- a misspelt flag type, in Mongoose's own call
new Schema({}).plugin(ties.flagable, { types: ['reprot'] });

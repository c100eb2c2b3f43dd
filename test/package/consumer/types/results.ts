import { Flag, type FlagRecord, Owner, type OwnershipRecord, permitted } from 'mongoose-ties';
import { exactly } from './exactly';
import { post, Post, type PostDocument, user, User, type UserDocument } from './models';

export async function typesListings() {
  exactly<PostDocument[]>()(await user.flaggedItems('like', Post));
  exactly<PostDocument[]>()(await user.ownables(Post, { where: { title: 'One' } }));
  exactly<UserDocument[]>()(await Flag.getFlaggers(post, 'like', User));
  exactly<number>()(await user.ownables().count());
  for await (const flagger of post.flaggers('like', User)) exactly<UserDocument>()(flagger);

  const { items, next } = await post.flaggers('like', User).page({ limit: 10 });
  exactly<UserDocument[]>()(items);
  exactly<string | null>()(next);
  await post.flaggers('like', User).page({ after: next });

  for (const flagger of await post.flaggers('like', 'User')) await flagger.save();
  // @ts-expect-error -- a misspelt option
  user.ownables(Post, { laen: true });
}

export async function typesLeanListings() {
  for (const row of await user.flaggedItems('like', Post, { lean: true })) {
    exactly<string>()(row.title);
    exactly<number>()(row.flag_counts.like);
    exactly<PostDocument['_id']>()(row._id);
    await user.flag(row, 'like');
    // @ts-expect-error -- a lean result has no methods
    await row.save();
  }
  // @ts-expect-error -- a lean result has no methods
  for (const row of await user.ownables(Post, { lean: { virtuals: true } })) await row.flagCount();
  // @ts-expect-error -- a lean result has no methods
  for (const row of await post.flaggers('like', User, { lean: true })) await row.save();
  // @ts-expect-error -- a lean result has no methods
  for (const row of await Flag.getFlaggers(post, 'like', User, { lean: true })) await row.save();
  // @ts-expect-error -- a lean result has no methods
  for (const { document } of await Post.mostFlagged('like', { lean: true })) await document.save();
  exactly<PostDocument[]>()(await user.ownables(Post, { lean: false }));
}

export const plain = async () => ({ hydrated: await Post.find(), lean: await Post.find().lean() });
type Plain = Awaited<ReturnType<typeof plain>>;

export async function keepsAQuerysResult() {
  exactly<Plain['hydrated']>()(await Post.find().whereOwnedBy(user).whereFlaggedBy(user, 'like').accessibleBy(null));
  exactly<Plain['lean']>()(await Post.find().whereOwnedBy([user]).lean());
  exactly<Plain['lean']>()(await Post.find().lean().whereOwnedBy(user).sort('title').whereNotFlaggedBy(user));
  exactly<number>()(await Post.countDocuments().accessibleBy(user, 'update'));
  exactly<number>()((await Post.deleteMany().whereOwnedBy(user)).deletedCount);
  exactly<string | undefined>()((await User.findOne().withRole(['editor'], { in: post }))?.name);
  for await (const each of Post.find().whereOwnedBy(user).cursor()) exactly<string>()(each.title);
}

export async function typesOtherResults() {
  exactly<FlagRecord>()(await user.flag(post, 'like', { meta: { from: 'feed' } }));
  exactly<FlagRecord[]>()(await user.flagsGiven('like').sort('created_at').limit(5));
  exactly<OwnershipRecord[]>()(await Owner.history(post));
  exactly<PostDocument>()(await post.ownedBy(user));
  exactly<PostDocument>()(await Post.createOwnedBy(user, { title: 'One' }));
  exactly<PostDocument[]>()(await permitted(user, 'view', [post]));
  exactly<boolean>()((await user.access()).hasRole('editor'));
  for (const { document } of await Post.mostFlagged('like')) exactly<PostDocument>()(document);
  for (const { owner } of await post.ownerships().populate('owner')) await owner?.save();
}

export async function refusesWrongCalls() {
  // @ts-expect-error -- the arguments are swapped
  await user.flag('like', post);
  // @ts-expect-error -- no type
  await user.flag(post);
  // @ts-expect-error -- an id as text is not a subject
  await post.ownedBy('6b2949eb2507d9fe86126353');
  // @ts-expect-error -- a guest cannot own
  await post.ownedBy(null);
  // @ts-expect-error -- a post does not have canFlag
  await post.flag(user, 'like');
  // @ts-expect-error -- a user is not ownable
  User.find().whereOwnedBy(user);
  // @ts-expect-error -- a misspelt option
  await user.addRole('editor', { expires: new Date() });
  // @ts-expect-error -- no new owner
  await Owner.transfer(user, post);
  // @ts-expect-error -- there may be no owner
  await (await post.currentOwner()).save();
}

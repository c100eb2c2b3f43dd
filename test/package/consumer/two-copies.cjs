// Loads the library twice over one Mongoose, as a bundler does for a route and a page, and mixes the two.
/* eslint-disable @typescript-eslint/no-require-imports -- each require() is a copy */
const assert = require('node:assert/strict');
const mongoose = require('mongoose');

const first = require('mongoose-ties/core');
for (const file of Object.keys(require.cache)) if (file.includes('/mongoose-ties/dist/')) delete require.cache[file];
const second = require('mongoose-ties');

async function main() {
  assert.notEqual(first.can, second.can);
  const connection = await mongoose.createConnection(process.env.MONGODB_URI).asPromise();
  first.configure({ connection, strict: true, roleCacheMs: 60_000 });

  const view = first.rule.anyOf(second.rule.owner(), second.rule.permission('view_posts'));
  const postSchema = new mongoose.Schema({ title: String })
    .plugin(first.isOwnable, { mirror: true })
    .plugin(second.flagable, { types: [{ name: 'star', weight: 3 }], counters: ['star'] })
    .plugin(second.hasPolicy, first.policy({ rules: { view, update: view } }));
  const Post = connection.model('Post', postSchema);
  const User = connection.model('User', new mongoose.Schema({ name: String }).plugin(second.hasRoles));
  const [ada, ben] = await User.create([{ name: 'Ada' }, { name: 'Ben' }]);

  const heard = [];
  second.events.on('ownershipAssigned', ({ record }) => heard.push(record.owner_type));
  const post = await Post.createOwnedBy(second.ref(User, ada.id), {});
  assert.deepEqual(heard, ['User']);

  const lean = await Post.findOne().lean();
  for (const [one, other] of [
    [first, second],
    [second, first],
  ]) {
    assert.equal(await one.can(other.ref(User, ada.id), 'view', lean), true);
    assert.equal(
      (await one.attachTies(other.asModel(Post, { ...lean }), { ownership: true })).ownership.owner.name,
      'Ada',
    );
    await assert.rejects(one.assertCan(null, 'view', post), other.TiesError);
    await assert.rejects(one.Flag.getFlagCount(post, 'stra'), { code: 'UNKNOWN_FLAG_TYPE' });
  }

  await second.Flag.flag(ben, lean, 'star');
  assert.equal((await Post.findOne()).flag_score, 3);
  await assert.rejects(post.set({ title: 'His' }).saveAs(second.ref(User, ben.id)), { code: 'FORBIDDEN' });

  // What one copy has cached about a role does not outlive a change through the other.
  await second.Role.define({ reader: { permissions: ['view_posts'] } });
  await ben.addRole('reader');
  assert.equal(await first.can(ben, 'view', post), true);
  await second.Role.define({ reader: {} });
  assert.equal(await first.can(ben, 'view', post), false);

  // An actor of one copy is the other's too, and a query is judged once.
  await first.actAs(ben, async () => {
    assert.equal(second.currentActor(), ben);
    assert.equal(await Post.countDocuments(), 0);
    assert.equal(await second.actAs(ada, () => Post.countDocuments()), 1);
    assert.equal(await second.asSystem(() => Post.countDocuments()), 1);
    await assert.rejects(second.Owner.give(ben, post), { code: 'FORBIDDEN' });
  });
  second.configure({ requireActor: true });
  await assert.rejects(Post.find(), { code: 'NO_ACTOR' });

  await connection.close();
  console.log('As one');
}

main();

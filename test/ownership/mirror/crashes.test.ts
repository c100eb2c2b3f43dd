import { expect } from 'chai';
import fc from 'fast-check';
import { Owner, ref } from 'mongoose-ties';
import { configureForTest, failCommand } from '../../support';
import { expectExactLists, openSite, type Site } from './fixtures';

const few = fc.integer({ min: 0, max: 2 });

const steps = fc.record({
  kind: fc.constantFrom(
    'give',
    'give',
    'give',
    'nest',
    'transfer',
    'remove',
    'erase',
    'giveMany',
    'transferAll',
    'deleteOwner',
    'sync',
  ),
  one: few,
  other: few,
  post: few,
  /** Which step is lost, as if the process had died there. A process that has no mirror loses them both. */
  loses: fc.constantFrom('nothing', 'the document', 'the clearing', 'has no mirror'),
});

type Step = typeof steps extends fc.Arbitrary<infer Value> ? Value : never;

describe('lists by a mirrored owner', () => {
  it('equal the checks after every change of owner, whichever of its steps is lost', async () => {
    const site = await openSite();
    const unaware = await openSite({ dbName: site.connection.name, mirror: false });
    let lost = 0;
    configureForTest({ onError: () => lost++ });

    async function take({ kind, one, other, post, loses }: Step, userIds: string[], postIds: string[]): Promise<void> {
      const { User, Post } = loses === 'has no mirror' ? unaware : site;
      const [user, next] = [User.hydrate({ _id: userIds[one] }), User.hydrate({ _id: userIds[other] })];
      const posts = postIds.map((id) => ref(Post, id));
      const call = {
        give: () => Owner.give(user, posts[post]!),
        nest: () => one !== post && Owner.give(posts[one]!, posts[post]!),
        transfer: () => user.transferOwnership(posts[post], next),
        remove: () => Owner.remove(posts[post]!),
        erase: () => user.takeOwnershipFrom(posts[post]),
        giveMany: () => Owner.giveMany(user, posts.slice(post)),
        transferAll: () => Owner.transferAll(user, next),
        deleteOwner: () => user.deleteOne().then(() => User.create({ _id: user._id })),
        sync: () => site.Post.syncOwners(),
      }[kind];
      if (loses === 'nothing' || loses === 'has no mirror') return void (await call());
      // The change itself is an `update` only in these calls.
      const skip = loses === 'the clearing' && /Many|All|deleteOwner|sync/.test(kind) ? 1 : 0;
      const namespace = `${site.connection.name}.${loses === 'the document' ? 'posts' : 'ties_ownerships'}`;
      await failCommand(
        site.connection,
        { failCommands: ['update'], namespace, mode: { skip }, errorCode: 8 },
        async () => {
          try {
            await call();
          } catch (error: any) {
            if (error.code !== 8) throw error;
          }
        },
      );
    }

    const property = fc.asyncProperty(fc.array(steps, { minLength: 12, maxLength: 12 }), async (sequence) => {
      await Promise.all(['posts', 'ties_ownerships'].map((name) => site.connection.collection(name).deleteMany({})));
      const [users, posts]: any[][] = await Promise.all(
        [site.User, unaware.Post].map((model: Site['User']) => model.insertMany([{}, {}, {}])),
      );
      const owners = [...users!, ref(site.Post, posts![0].id)];
      for (const step of sequence) {
        await take(
          step,
          users!.map(({ id }) => id),
          posts!.map(({ id }) => id),
        );
        await expectExactLists(site, owners);
      }
      await site.Post.syncOwners();
      await expectExactLists(site, owners);
      expect(
        await site.connection.collection('ties_ownerships').countDocuments({ latest: true, mirror: { $ne: true } }),
      ).to.equal(0);
    });
    await fc.assert(property, { seed: 20_261_224, numRuns: 15 });
    expect(lost, 'steps that were lost').to.be.above(20);
  }).timeout(600_000);
});

// An application process on the database named by its argument. It makes the calls that it is sent.
import { serve } from './serve';
import { AsyncLocalStorage } from 'node:async_hooks';
import mongoose from 'mongoose';
import { configure, events, migrate, Owner, TiesError } from 'mongoose-ties';
import { type Call, FEW, flagName, type Receipt, worldOn } from './world';

const { User, Post } = worldOn(mongoose.connection);
const receipts = new AsyncLocalStorage<Receipt>();

events.on('flagged', ({ record }) => receipts.getStore()!.added.push(flagName(record)));
events.on('unflagged', ({ record }) => receipts.getStore()!.removed.push(flagName(record)));
configure({ onError: (error) => receipts.getStore()!.reported.push(String(error)) });

/** For a change of owner, gives how many things it changed. */
async function make(call: Call): Promise<number | void> {
  const [user, other, loner] = [call.user, call.other, call.id].map((_id) => User.hydrate({ _id }));
  const posts = FEW.map((_id) => Post.hydrate({ _id }));
  const post = posts[call.post];
  const options = { meta: { call: call.id } };
  const begun = ({ meta }: any): number => Number(meta.call === call.id);
  const refused = (error: unknown): number => {
    if (error instanceof TiesError && error.status === 409) return 0;
    throw error;
  };

  const calls: Record<Call['kind'], () => Promise<number | void>> = {
    give: () => Owner.give(user, post, options).then(begun),
    claim: () => Owner.give(user, post, { ...options, ifUnowned: true }).then(begun, refused),
    transfer: () => Owner.transfer(user, other, post, options).then(begun, refused),
    remove: () => Owner.remove(post, options).then(Number),
    revoke: () => Owner.revoke(user, post, options).then(Number),
    giveMany: () => Owner.giveMany(user, posts, options),
    transferAll: () => Owner.transferAll(user, other, options),
    flag: async () => void (await user.flag(post, call.type, options)),
    unflag: async () => void (await user.unflag(post, call.type)),
    toggleFlag: async () => void (await user.toggleFlag(post, call.type, options)),
    flagMany: async () => void (await user.flagMany(posts, call.type, options)),
    unflagMany: async () => void (await user.unflagMany(posts, call.type)),
    favorite: async () => void (await loner.flag(post, 'favorite', options)),
    addRole: async () => void (await loner.addRole('editor')),
    async addAndRemoveRole() {
      await loner.addRole('editor');
      await loner.removeRole('editor');
      if (await loner.hasRole('editor')) throw new Error('A role held after it was removed.');
    },
  };
  return calls[call.kind]();
}

serve<Call | 'ready', Receipt>(async () => {
  await mongoose.connect(process.argv[2]!, { serverSelectionTimeoutMS: 180_000 });
  await migrate();
  return async (call) => {
    const receipt: Receipt = { added: [], removed: [], reported: [] };
    if (call === 'ready') return receipt;
    try {
      return { moved: (await receipts.run(receipt, make, call)) ?? undefined, ...receipt };
    } catch (error) {
      if (!(error instanceof mongoose.mongo.MongoError)) throw error;
      return { ...receipt, failure: String(error) };
    }
  };
});

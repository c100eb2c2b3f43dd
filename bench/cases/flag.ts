import { type Connection, type mongo, Schema, type Types } from 'mongoose';
import { configure, migrate } from '../../index';
import { fill, likeRow, postId, times, userId } from '../sample-rows';
import type { Lab } from '../lab';
import type { Contender } from '../measure';
import { tiedModels } from '../models';

const USERS = 1000;
const POSTS = 1000;
const STORED_FLAGS = 10_000;

type Concern = Pick<mongo.WriteConcernSettings, 'w'>;

/** Sets a like, and tells whether it is new. */
type Like = (user: number, post: number) => Promise<boolean>;

function slotOf(user: Types.ObjectId, post: Types.ObjectId): mongo.Document {
  return { target_type: 'Post', target_id: post, flagger_type: 'User', flagger_id: user, slot: 'type:like' };
}

function pick<Item>(items: readonly Item[], index: number): Item {
  return items[index] as Item;
}

const [userIds, postIds] = [times(USERS, userId), times(POSTS, postId)];

function byPlugin(connection: Connection): Like {
  const { User, Post } = tiedModels(connection);
  const users = userIds.map((_id) => User.hydrate({ _id }));
  const posts = postIds.map((_id) => Post.hydrate({ _id }));
  return async (user, post) => {
    const start = Date.now();
    return (await pick(users, user).flag(pick(posts, post), 'like')).created_at.getTime() >= start;
  };
}

function byDriver(connection: Connection, writeConcern: Concern): Like {
  const flags = connection.getClient().db(connection.name).collection('ties_flags', { writeConcern });
  return async (user, post) => {
    const now = new Date();
    const update = { $setOnInsert: { type: 'like', meta: null, created_at: now, updated_at: now } };
    const slot = slotOf(pick(userIds, user), pick(postIds, post));
    return (await flags.updateOne(slot, update, { upsert: true })).upsertedCount === 1;
  };
}

function byFindThenCreate(connection: Connection, writeConcern: Concern): Like {
  const { ObjectId, Mixed } = Schema.Types;
  const ends = { target_type: String, target_id: ObjectId, flagger_type: String, flagger_id: ObjectId };
  const schema = new Schema(
    { ...ends, slot: String, type: { type: String }, meta: Mixed, created_at: Date, updated_at: Date },
    { writeConcern, versionKey: false },
  );
  const Flag = connection.model(`Flag ${String(writeConcern.w)}`, schema, 'ties_flags');
  return async (user, post) => {
    const slot = slotOf(pick(userIds, user), pick(postIds, post));
    if (await Flag.exists(slot)) return false;
    const now = new Date();
    await Flag.create({ ...slot, type: 'like', meta: null, created_at: now, updated_at: now });
    return true;
  };
}

/** All write to one collection, and every call sets a flag that is not there yet. */
export async function flag(lab: Lab): Promise<void> {
  const connection = await lab.connect();
  await fill(connection, 'ties_flags', STORED_FLAGS, (row) => likeRow(Math.floor(row / POSTS), row % POSTS, row));
  await migrate({ connection });
  const ours = byPlugin(connection);
  let flags = STORED_FLAGS;
  const contender = (name: string, like: Like, writeConcern: Concern): Contender<boolean> => ({
    name,
    prepare: () => {
      configure({ writeConcern });
    },
    run: () => like(Math.floor(flags / POSTS), flags++ % POSTS),
  });

  const [majority, one] = [{ w: 'majority' }, { w: 1 }] as const;
  for (const concern of [majority, one]) {
    await lab.compare({
      title: `user.flag(), w: ${String(concern.w)}`,
      target: 1.25,
      contenders: [
        contender('mongoose-ties', ours, concern),
        contender("the driver's own upsert", byDriver(connection, concern), concern),
        contender('find, then create, in Mongoose', byFindThenCreate(connection, concern), concern),
      ],
      isPlausible: (isNew) => isNew,
    });
  }
  await lab.compare({
    title: 'user.flag(), the cost of the default write concern',
    contenders: [contender('w: majority', ours, majority), contender('w: 1', ours, one)],
    isPlausible: (isNew) => isNew,
  });
  const stored = await connection.collection('ties_flags').countDocuments({ type: 'like' });
  if (stored !== flags) throw new Error(`${String(flags)} flags were set, but ${String(stored)} are stored.`);
}

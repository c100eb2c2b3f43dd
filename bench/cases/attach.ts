import express from 'express';
import { type Connection, Schema, type Types } from 'mongoose';
import { attachOwnership, migrate } from '../../index';
import { fill, ownershipRow, postRow, userRow } from '../sample-rows';
import type { Lab } from '../lab';
import type { Contender } from '../measure';
import { plainModels, tiedModels } from '../models';

const POSTS = 100;
const OWNERS = 50;
const STORED_POSTS = 10_000;

interface Owner {
  _id: Types.ObjectId;
  name?: string | null;
}

interface Link {
  id: Types.ObjectId;
  owner_id: Types.ObjectId;
  owner_type: string;
  ownable_id: Types.ObjectId;
  ownable_type?: string;
  is_current?: boolean;
  latest?: boolean;
  owner?: Owner;
}

interface Post {
  _id: Types.ObjectId;
  ownership?: unknown;
  toJSON?: () => Post;
}

type Feed = (lean: boolean) => Promise<unknown>;

const LINK_FIELDS = { _id: 0, id: 1, owner_id: 1, owner_type: 1, ownable_id: 1 };
const CURRENT = { ownable_type: 'Post', latest: true, is_current: true };

function withOwnership(post: Post, link: Link | null | undefined, owner: Owner | null | undefined): Post {
  const shown = post.toJSON?.() ?? post;
  shown.ownership = link
    ? {
        id: link.id,
        owner_id: link.owner_id,
        owner_type: link.owner_type,
        ownable_id: link.ownable_id,
        ownable_type: 'Post',
        is_current: true,
        owner: owner ? { id: owner._id, name: owner.name } : null,
      }
    : null;
  return shown;
}

/** The rivals read the same rows through the same indexes, with models that have no plugin. */
function rivalFeeds(connection: Connection): Record<'batch' | 'populate' | 'each', Feed> {
  const { User, Post } = plainModels(connection);
  const { ObjectId } = Schema.Types;
  const ends = { owner_id: ObjectId, owner_type: String, ownable_id: ObjectId, ownable_type: String };
  const schema = new Schema<Link>({ id: ObjectId, ...ends, is_current: Boolean, latest: Boolean });
  schema.virtual('owner', { ref: 'User', localField: 'owner_id', foreignField: '_id', justOne: true });
  const Ownership = connection.model('Ownership', schema, 'ties_ownerships');
  const linked = Post.schema.clone();
  linked.virtual('ownership', { ref: 'Ownership', localField: '_id', foreignField: 'ownable_id', justOne: true });
  const LinkedPost = connection.model('LinkedPost', linked, 'posts');
  const load = async (lean: boolean): Promise<Post[]> => Post.find({}, null, { lean }).limit(POSTS);

  return {
    async batch(lean) {
      const posts = await load(lean);
      const ids = posts.map(({ _id }) => _id);
      const links = await Ownership.find({ ...CURRENT, ownable_id: { $in: ids } }, LINK_FIELDS).lean();
      const ownerIds = new Map(links.map(({ owner_id }) => [owner_id.toString(), owner_id]));
      const owners = await User.find({ _id: { $in: [...ownerIds.values()] } }, { name: 1 }).lean();
      const linkOf = new Map(links.map((link) => [link.ownable_id.toString(), link]));
      const ownerOf = new Map(owners.map((owner) => [owner._id.toString(), owner]));
      return posts.map((post) => {
        const link = linkOf.get(post._id.toString());
        return withOwnership(post, link, link && ownerOf.get(link.owner_id.toString()));
      });
    },
    async populate(lean) {
      const populate = { path: 'owner', select: { name: 1 }, options: { lean: true } };
      const posts: Post[] = await LinkedPost.find({}, null, { lean })
        .limit(POSTS)
        .populate({ path: 'ownership', match: CURRENT, select: LINK_FIELDS, options: { lean: true }, populate });
      return posts.map((post) => {
        const link = post.ownership as Link | null;
        return withOwnership(post, link, link?.owner);
      });
    },
    async each(lean) {
      const complete = async (post: Post): Promise<Post> => {
        const link = await Ownership.findOne({ ...CURRENT, ownable_id: post._id }, LINK_FIELDS).lean();
        return withOwnership(post, link, link && (await User.findById(link.owner_id, { name: 1 }).lean()));
      };
      return Promise.all((await load(lean)).map(complete));
    },
  };
}

export async function attach(lab: Lab): Promise<void> {
  const connection = await lab.connect();
  const { Post } = tiedModels(connection);
  await fill(connection, 'users', OWNERS, userRow);
  await fill(connection, 'posts', STORED_POSTS, (post) => postRow(post, post % OWNERS));
  await fill(connection, 'ties_ownerships', STORED_POSTS, (post) => ownershipRow(post % OWNERS, post));
  await migrate({ connection });
  const rivals = rivalFeeds(await lab.connect());

  for (const lean of [false, true]) {
    const site = (name: string, feed: Feed, app = express()): Promise<Contender<Buffer>> =>
      lab.serve(
        name,
        app.get('/', async (_req, res) => res.json(await feed(lean))),
      );
    const ours: Feed = async () => Post.find({}, null, { lean }).limit(POSTS);
    await lab.compare({
      title: `attachOwnership(), 100 ${lean ? 'lean' : 'hydrated'} posts`,
      target: 1.1,
      contenders: [
        await site('mongoose-ties', ours, express().use(attachOwnership())),
        await site('a hand-written batch', rivals.batch),
        await site('nested virtual populate', rivals.populate),
        await site('two queries for each post', rivals.each),
      ],
      answer: String,
      isPlausible: (body) => String(body).match(/"name":"User \d+"/g)?.length === POSTS,
    });
  }
}

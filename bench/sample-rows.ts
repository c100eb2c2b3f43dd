// Stored rows as docs/storage.md describes them, written through the driver: a million calls would take too long.
import { type Connection, mongo, Schema } from 'mongoose';

const BATCH = 10_000;
const EPOCH = Date.UTC(2025, 0, 1);

export const USER_FIELDS = { name: String, email: String, roles: [String] };

export const POST_FIELDS = {
  title: String,
  body: String,
  author_id: { type: Schema.Types.ObjectId, ref: 'User' },
  published_at: Date,
};

export function times<Item>(count: number, make: (index: number) => Item): Item[] {
  return Array.from({ length: count }, (_, index) => make(index));
}

export function idOf(kind: string, index: number): mongo.ObjectId {
  return new mongo.ObjectId(kind + index.toString(16).padStart(23, '0'));
}

export const userId = (index: number): mongo.ObjectId => idOf('a', index);
export const postId = (index: number): mongo.ObjectId => idOf('b', index);

export async function fill(
  connection: Connection,
  collection: string,
  count: number,
  make: (index: number) => mongo.Document,
): Promise<void> {
  for (let start = 0; start < count; start += BATCH) {
    const rows = times(Math.min(BATCH, count - start), (index) => make(start + index));
    await connection.collection(collection).insertMany(rows);
  }
}

export function userRow(user: number): mongo.Document {
  return { _id: userId(user), name: `User ${String(user)}`, email: `user${String(user)}@example.com`, roles: [] };
}

export function postRow(post: number, author = 0): mongo.Document {
  return {
    _id: postId(post),
    title: `Post ${String(post)}`,
    body: 'A few words, so that the post is not empty.',
    author_id: userId(author),
    published_at: new Date(EPOCH + post),
  };
}

function stamps(index: number): mongo.Document {
  return { created_at: new Date(EPOCH + index), updated_at: new Date(EPOCH + index) };
}

export function likeRow(user: number, post: number, index: number): mongo.Document {
  const ends = { target_type: 'Post', target_id: postId(post), flagger_type: 'User', flagger_id: userId(user) };
  return { ...ends, slot: 'type:like', type: 'like', meta: null, ...stamps(index) };
}

export function ownershipRow(user: number, post: number): mongo.Document {
  return {
    id: idOf('c', post),
    ownable_type: 'Post',
    ownable_id: postId(post),
    owner_type: 'User',
    owner_id: userId(user),
    by_type: null,
    by_id: null,
    meta: null,
    is_current: true,
    ended_at: null,
    ended_by_type: null,
    ended_by_id: null,
    ended_meta: null,
    ended_in: null,
    action: 'assigned',
    ...stamps(post),
    latest: true,
    outbox: [],
  };
}

export function grantRow(user: number, role: string): mongo.Document {
  const place = { scope_type: null, scope_id: null, expires_at: null };
  return { holder_type: 'User', holder_id: userId(user), role, permission: null, ...place, ...stamps(user) };
}

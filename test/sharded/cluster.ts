import mongoose, { type Connection, mongo } from 'mongoose';
import { migrate } from 'mongoose-ties';
import { type Cluster, type Shard, startCluster } from '../../support/cluster';
import type { Series } from '../../support/database-types';
import { defer } from '../support';

/** Only a hang reaches this. The first run on a machine also fetches the servers. */
export const PATIENCE_MS = 10 * 60_000;

/** The part of a row by which docs/servers.md says to shard each collection. */
export const SHARDED_BY = { ties_flags: 'target', ties_ownerships: 'ownable', ties_grants: 'holder' };

export type TieCollection = keyof typeof SHARDED_BY;

let databases = 0;

export async function openCluster(series?: Series): Promise<Cluster> {
  const cluster = await startCluster(series);
  defer(() => cluster.stop());
  return cluster;
}

export function command({ router }: Cluster, document: mongo.Document): Promise<mongo.Document> {
  return router.db('admin').command(document);
}

/** Moves the rows of one type whose id hashes to zero or more, which is about half of them. */
export function moveHalf(
  cluster: Cluster,
  { name }: Connection,
  collection: TieCollection,
  type: string,
  toShard: Shard,
) {
  const bound = (id: unknown) => ({ [`${SHARDED_BY[collection]}_type`]: type, [`${SHARDED_BY[collection]}_id`]: id });
  return command(cluster, {
    moveRange: `${name}.${collection}`,
    min: bound(mongo.Long.ZERO),
    max: bound(mongo.Long.MAX_VALUE),
    toShard,
  });
}

/** An empty database whose ties are sharded, with half of the users', the posts' and the cards' on each shard. */
export async function openSharded(cluster: Cluster): Promise<Connection> {
  const name = `sharded_${++databases}`;
  await command(cluster, { enableSharding: name, primaryShard: 'one' });
  const connection = await mongoose.createConnection(cluster.uri(name)).asPromise();
  defer(() => connection.destroy());
  await migrate({ connection });
  for (const [collection, part] of Object.entries(SHARDED_BY) as [TieCollection, string][]) {
    await command(cluster, {
      shardCollection: `${name}.${collection}`,
      key: { [`${part}_type`]: 1, [`${part}_id`]: 'hashed' },
    });
    // Where an empty collection starts is up to the server.
    const whole = (bound: unknown) => ({ [`${part}_type`]: bound, [`${part}_id`]: bound });
    await command(cluster, {
      moveRange: `${name}.${collection}`,
      min: whole(new mongo.MinKey()),
      max: whole(new mongo.MaxKey()),
      toShard: 'one',
    });
    await moveHalf(cluster, connection, collection, part === 'holder' ? 'User' : 'Post', 'two');
  }
  await moveHalf(cluster, connection, 'ties_ownerships', 'Card', 'two');
  return connection;
}

/** How many rows of a collection each shard holds. */
export function rowsByShard({ shards }: Cluster, { name }: Connection, collection: string): Promise<number[]> {
  return Promise.all(Object.values(shards).map((shard) => shard.db(name).collection(collection).countDocuments()));
}

/** How many shards got a command on a collection of ties while `action` ran. */
export async function shardsReachedBy(
  { shards }: Cluster,
  { name }: Connection,
  action: () => unknown,
): Promise<number> {
  const databases = Object.values(shards).map((shard) => shard.db(name));
  const since = new Date();
  for (const database of databases) await database.command({ profile: 2 });
  await action();
  let reached = 0;
  for (const database of databases) {
    await database.command({ profile: 0 });
    const ours = {
      ts: { $gte: since },
      ns: { $in: Object.keys(SHARDED_BY).map((collection) => `${name}.${collection}`) },
    };
    if (await database.collection('system.profile').findOne(ours)) reached++;
  }
  return reached;
}

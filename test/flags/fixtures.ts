import { type Connection, type mongo, Schema, type SchemaDefinition } from 'mongoose';
import { canFlag, flagable, type FlagableOptions, type FlagRecord } from 'mongoose-ties';
import { commandsDuring, listenTo, openConnection, type SentCommand } from '../support';

export interface Site {
  connection: Connection;
  User: any;
  Post: any;
}

export interface Heard {
  name: 'flagged' | 'unflagged';
  record: FlagRecord;
  previous: FlagRecord | null;
  connection: Connection;
}

export const ZEROS = { like: 0, follow: 0, favorite: 0, upvote: 0, downvote: 0 };

export function flagableModel(
  connection: Connection,
  name: string,
  options: FlagableOptions = {},
  paths: SchemaDefinition = {},
): any {
  const schema = new Schema({ title: String, ...paths }, { timestamps: true });
  return connection.model(name, schema.plugin(flagable, options));
}

export function siteOn(connection: Connection, options: FlagableOptions = {}): Site {
  const User = connection.model('User', new Schema({ name: String }).plugin(canFlag));
  const paths = { draft: Boolean, tags: [String], author: { type: Schema.Types.ObjectId, ref: 'User' } };
  return { connection, User, Post: flagableModel(connection, 'Post', options, paths) };
}

/** Users who flag and posts that are flagged, in a database of their own. */
export async function openSite(options?: FlagableOptions, connectOptions = {}): Promise<Site> {
  const site = siteOn(await openConnection(connectOptions), options);
  await Promise.all([site.User.init(), site.Post.init()]);
  return site;
}

/** Saved documents, titled and named `0`, `1` and so on. */
export function some(model: any, count: number, fields: (index: number) => object = () => ({})): Promise<any[]> {
  const rows = Array.from({ length: count }, (_, index) => ({ title: `${index}`, name: `${index}`, ...fields(index) }));
  return model.insertMany(rows);
}

export function titles(documents: any[]): string[] {
  return documents.map(({ title }) => title);
}

export function flagRows(connection: Connection): mongo.Collection {
  return connection.db!.collection('ties_flags');
}

/** A document as MongoDB holds it, without the defaults that Mongoose fills in. */
export function stored(document: any): Promise<any> {
  return document.collection.findOne({ _id: document._id });
}

export async function storedCounters(document: any): Promise<Record<string, number>> {
  const { flag_counts, flag_score } = await stored(document);
  return { ...flag_counts, score: flag_score };
}

/** The flag events from now to the end of the test. */
export function listen(): Heard[] {
  const heard: Heard[] = [];
  for (const name of ['flagged', 'unflagged'] as const) {
    const listener = (event: Omit<Heard, 'name'>): void => void heard.push({ name, ...event });
    listenTo(name, listener);
  }
  return heard;
}

export function told(heard: Heard[]): string[] {
  return heard.map(({ name, record }) => `${name} ${record.type}`);
}

/** The commands of an action, but for index builds and refreshes of the flag types. */
export async function queriesDuring(connection: Connection, action: () => unknown): Promise<SentCommand[]> {
  const sent = await commandsDuring(connection, action);
  return sent.filter(({ name, collection }) => !name.startsWith('create') && collection !== 'ties_flag_types');
}

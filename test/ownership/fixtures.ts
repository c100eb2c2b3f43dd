import { expect } from 'chai';
import { type Connection, Schema, Types } from 'mongoose';
import { hasOwnables, isOwnable, migrate, Owner, type OwnershipRecord, ref } from 'mongoose-ties';
import { commandsDuring, configureForTest, failCommand, listenTo, openConnection } from '../support';

export const PASSWORD_HASH = 'scrypt-not-for-json';

/** A server error that neither the driver nor the library tries again. */
export const FATAL = 8;

export const RECORD_FIELDS = [
  ...['id', 'owner_type', 'owner_id', 'ownable_type', 'ownable_id', 'is_current', 'action', 'by_type', 'by_id', 'meta'],
  ...['created_at', 'updated_at', 'ended_at', 'ended_by_type', 'ended_by_id', 'ended_meta'],
];

export function named(...plugins: any[]): Schema {
  return plugins.reduce((schema, plugin) => schema.plugin(plugin), new Schema({ name: String }));
}

/** A database and its models, shared by the tests of the calling suite. */
export class World {
  connection!: Connection;
  /** Owns. */
  User: any;
  /** Owns and is owned. */
  Team: any;
  /** Is owned. */
  Post: any;
  /** Has no plugin. */
  Plain: any;

  constructor() {
    before(async () => {
      this.connection = await openConnection();
      const user = named(hasOwnables).add({ email: String, hash: { type: String, default: PASSWORD_HASH } });
      [this.User, this.Team, this.Post, this.Plain] = await Promise.all([
        this.model('User', user),
        this.model('Team', named(hasOwnables, isOwnable)),
        this.model('Post', named(isOwnable)),
        this.model('Plain', named()),
        migrate({ connection: this.connection }),
      ]);
    });
  }

  get rows(): any {
    return this.connection.collection('ties_ownerships');
  }

  async model(name: string, schema: Schema): Promise<any> {
    const model = this.connection.model(name, schema);
    await model.init();
    return model;
  }

  users(...names: string[]): Promise<any[]> {
    return make(this.User, ...names);
  }

  teams(...names: string[]): Promise<any[]> {
    return make(this.Team, ...names);
  }

  posts(...names: string[]): Promise<any[]> {
    return make(this.Post, ...names);
  }

  post(): Promise<any> {
    return this.Post.create({ name: 'post' });
  }

  /** Posts that need no document. */
  refs(count: number): any[] {
    return Array.from({ length: count }, () => ref(this.Post, new Types.ObjectId()));
  }

  async commands(action: () => unknown): Promise<string[]> {
    return (await commandsDuring(this.connection, action)).map(({ name }) => name);
  }

  /** Makes single changes whose archiving fails, as if the process had died straight after each. */
  async withoutArchiving(action: () => Promise<unknown>): Promise<void> {
    const reported = reportedErrors();
    await failCommand(this.connection, { failCommands: ['update'], mode: 'alwaysOn', errorCode: FATAL }, action);
    expect(reported).not.to.be.empty;
  }

  unfinished(thing: any): Promise<number> {
    return this.rows.countDocuments({ ownable_id: thing._id ?? thing.id, 'outbox.0': { $exists: true } });
  }
}

export function make(model: any, ...names: string[]): Promise<any[]> {
  return model.insertMany(names.map((name) => ({ name })));
}

export function numbered(count: number): string[] {
  return Array.from({ length: count }, (_, index) => String(index));
}

export function names(documents: readonly any[]): (string | null)[] {
  return documents.map((document) => document?.name ?? null);
}

/** The names of a thing's owners, newest first. */
export async function pastOwners(thing: object): Promise<(string | null)[]> {
  return names((await Owner.history(thing)).map(({ owner }) => owner));
}

/** Asserts that only the newest tenure can be current, and that each ends by the time that the next begins. */
export function expectOrderly(history: readonly OwnershipRecord[]): void {
  expect(new Set(history.map(({ id }) => id)).size).to.equal(history.length);
  history.forEach((record, index) => {
    expect(record.is_current).to.equal(record.ended_at === null);
    if (record.ended_at) expect(record.ended_at).to.be.above(record.created_at);
    const next = history[index - 1];
    if (next) expect(record.ended_at).to.be.at.most(next.created_at);
  });
}

export interface Heard {
  name: string;
  record: OwnershipRecord;
  previous: OwnershipRecord | null;
  connection: Connection;
}

/** Collects the ownership events of the rest of the test. */
export function hear(): Heard[] {
  const heard: Heard[] = [];
  for (const name of ['ownershipAssigned', 'ownershipTransferred', 'ownershipRevoked'] as const) {
    const listener = (event: Omit<Heard, 'name'>): unknown => heard.push({ name, ...event });
    listenTo(name, listener);
  }
  return heard;
}

/** Collects what goes to `onError` in the rest of the test. */
export function reportedErrors(): any[] {
  const errors: unknown[] = [];
  configureForTest({ onError: (error) => errors.push(error) });
  return errors;
}

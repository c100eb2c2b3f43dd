import { type Connection, Schema } from 'mongoose';
import { canFlag, flagable, hasOwnables, hasRoles, isOwnable } from 'mongoose-ties';

export const IDS = {
  ada: 'a'.repeat(24),
  ben: 'b'.repeat(24),
  cleo: 'c'.repeat(24),
  file: '00000000-0000-4000-8000-000000000001',
};

/** The application that wrote the dump. Its models have the four types of id, and `Invoice` has no plugin. */
export function modelsOn(connection: Connection): Record<'User' | 'Team' | 'Post' | 'File' | 'Invoice', any> {
  const named = (_id: unknown): Schema => new Schema({ _id, name: String } as any, { versionKey: false });
  const actor = (_id: unknown): Schema => named(_id).plugin(canFlag).plugin(hasOwnables).plugin(hasRoles);
  const counters = ['like', 'upvote', 'downvote', 'star'];
  return {
    User: connection.model('User', actor(Schema.Types.ObjectId).plugin(flagable)),
    Team: connection.model('Team', actor(String).plugin(isOwnable)),
    Post: connection.model('Post', named(Number).plugin(isOwnable).plugin(flagable, { counters })),
    File: connection.model('File', named(Schema.Types.UUID).plugin(isOwnable).plugin(flagable)),
    Invoice: connection.model('Invoice', named(Number)),
  };
}

/** The model that the application gained with format 2. */
export function mirroredModelOn(connection: Connection): any {
  return connection.model(
    'Memo',
    new Schema({ _id: Number, name: String }, { versionKey: false }).plugin(isOwnable, { mirror: true }),
  );
}

// Runs in a process of its own, since the cache plugin patches Mongoose for good.
import mongoose, { Schema } from 'mongoose';
import {
  canFlag,
  configure,
  flagable,
  hasPolicy,
  hasRoles,
  isOwnable,
  membershipAuthorizer,
  Role,
  scopeAccessibleOwners,
  standardAuthorPolicy,
} from 'mongoose-ties';
import cache from 'ts-cache-mongoose';

async function main(uri: string): Promise<void> {
  cache.init(mongoose, { engine: 'memory', defaultTTL: '60 seconds' });
  configure({ ownerAuthorizer: membershipAuthorizer((user) => user) });
  await mongoose.connect(uri);
  const User: any = mongoose.model('User', new Schema({ name: String }).plugin(canFlag).plugin(hasRoles));
  const notes = new Schema({ name: String, owner_type: String, owner_id: Schema.Types.ObjectId });
  const Note: any = mongoose.model(
    'Note',
    notes.plugin(flagable).plugin(isOwnable).plugin(hasPolicy, standardAuthorPolicy()),
  );
  const users = await User.insertMany([{ name: 'mira' }, { name: 'otto' }]);
  for (const user of users) {
    await Role.define({ [user.name]: { permissions: [`be_${user.name}`] } });
    await user.addRole(user.name);
    const note = await Note.createOwnedBy(user, { name: user.name, owner_type: 'User', owner_id: user._id });
    await user.flag(note, 'like', { meta: { name: user.name } });
  }

  const queries: Record<string, (user: any) => any> = {
    accessibleBy: (user) => Note.find().accessibleBy(user),
    whereOwnedBy: (user) => Note.find().whereOwnedBy(user),
    whereFlaggedBy: (user) => Note.find().whereFlaggedBy(user).lean(),
    whereNotFlaggedBy: (user) => Note.find().whereNotFlaggedBy(user),
    withRole: (user) => User.find().withRole(user?.name ?? 'anonymous'),
    withPermission: (user) => User.find().withPermission(`be_${user?.name}`),
    scopeAccessibleOwners: (user) => scopeAccessibleOwners(Note.find(), user),
  };
  const namesIn = async (query: any) => (await query.cache()).map((row: any) => row.name ?? row.meta.name).join();
  const seen: Record<string, unknown> = {};
  for (const [name, query] of Object.entries(queries)) {
    seen[name] = [await namesIn(query(users[0])), await namesIn(query(users[1])), await namesIn(query(null))];
  }
  seen.flagsGiven = [await namesIn(users[0].flagsGiven().lean()), await namesIn(users[1].flagsGiven().lean())];

  await namesIn(Note.find());
  await Note.deleteMany();
  seen.plainQueryAfterDelete = await namesIn(Note.find());
  const key = Note.find().accessibleBy(null).getCacheKey();
  process.stdout.write(JSON.stringify({ seen, key }), () => process.exit(0));
}

void main(process.argv[2]);

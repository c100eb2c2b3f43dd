// Runs in a process of its own, since neither the default connection nor a bound authorizer can be undone.
import mongoose, { Schema } from 'mongoose';
import { authorizeAccessTo, configure, Flag, hasRoles, migrate, Role } from 'mongoose-ties';

async function main(uri: string): Promise<void> {
  const User: any = mongoose.model('User', new Schema({ owner_type: String, owner_id: String }).plugin(hasRoles));
  await Promise.all([migrate(), Role.define({ editor: {} }), Flag.addFlagType('cheer'), mongoose.connect(uri)]);
  const user = await User.create({ owner_type: 'Team', owner_id: 'red' });
  await Promise.all([user.addRole('editor'), Flag.flag(user, user, 'cheer')]);
  configure({ ownerAuthorizer: { authorize: () => false, scope: () => ({}) } });
  const refusal = await authorizeAccessTo(user, user).catch(({ code }) => code);
  console.log(JSON.stringify({ hasRole: await user.hasRole('editor'), likes: await Flag.getFlagCount(user), refusal }));
  await mongoose.disconnect();
}

void main(process.argv[2]!);

// Uses owner access twice in a process of its own, where nothing has been bound or warned of yet.
import '../support/stack';
import mongoose from 'mongoose';
import { allowAllAuthorizer, authorizeAccessTo, configure, scopeAccessibleOwners, tracked } from 'mongoose-ties';

async function main(uri = '', mode = ''): Promise<void> {
  if (mode === 'bound') configure({ ownerAuthorizer: allowAllAuthorizer });
  await mongoose.connect(uri);
  const Account = mongoose.model('Account', new mongoose.Schema({}).plugin(tracked));
  await authorizeAccessTo(await Account.create({}), null);
  console.log(String(await scopeAccessibleOwners(Account.countDocuments(), null)));
  await mongoose.disconnect();
}

void main(...process.argv.slice(2));

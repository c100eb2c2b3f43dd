// Sends a guest to a guard before and after the default connection is opened, which takes a process of its own.
import '../../support/stack';
import mongoose from 'mongoose';
import { requirePermission, Role } from 'mongoose-ties';
import { ok, serve } from './app';

async function main(uri = ''): Promise<void> {
  const send = serve((app) => app.get('/', requirePermission('peek'), ok));
  console.log(`unused ${(await send(null, 'get', '/')).status}`);
  await mongoose.connect(uri);
  await Role.define({ anonymous: { permissions: ['peek'] } });
  console.log(`open ${(await send(null, 'get', '/')).status}`);
  await mongoose.disconnect();
}

void main(process.argv[2]);

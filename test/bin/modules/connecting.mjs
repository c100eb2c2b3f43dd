import { createRequire } from 'node:module';

// Only `require` is redirected to the Mongoose under test.
const require = createRequire(import.meta.url);
const mongoose = require('mongoose');
const { Role } = require('mongoose-ties');

await mongoose.connect(process.env.APPLICATION_URI);
await Role.define({ editor: {} });

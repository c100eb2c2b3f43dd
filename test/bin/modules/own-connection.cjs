/* eslint-disable @typescript-eslint/no-require-imports -- this stands for a CommonJS application */
const mongoose = require('mongoose');
const { hasRoles } = require('mongoose-ties');

const { APPLICATION_URI, LOG_URI, TENANTS } = process.env;
const connection = mongoose.createConnection(APPLICATION_URI);
const homes = TENANTS?.split(',').map((name) => connection.useDb(name)) ?? [connection];
if (LOG_URI) homes.unshift(mongoose.createConnection(LOG_URI));
for (const home of homes) home.model('User', new mongoose.Schema({ email: String }).plugin(hasRoles));

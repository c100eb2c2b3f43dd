/* eslint-disable @typescript-eslint/no-require-imports -- this stands for a CommonJS application */
const mongoose = require('mongoose');
const { hasRoles } = require('mongoose-ties');

const schema = new mongoose.Schema({ email: { type: String, lowercase: true, index: true }, name: String });
mongoose.model('User', schema.plugin(hasRoles));

// As an application's scheduler would, this keeps a process alive.
setInterval(() => {}, 60_000);

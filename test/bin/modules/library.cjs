/* eslint-disable @typescript-eslint/no-require-imports -- this stands for a CommonJS application */
const mongoose = require('mongoose');
const { hasPolicy, hasRoles, policy, rule } = require('mongoose-ties');

const rules = { update: rule.role('editor', { scopePath: '_id' }) };
mongoose.model('User', new mongoose.Schema({ email: String }).plugin(hasRoles));
mongoose.model('Team', new mongoose.Schema({}).plugin(hasPolicy, policy({ rules })));

/* eslint-disable @typescript-eslint/no-require-imports -- this stands for a CommonJS application */
const mongoose = require('mongoose');
const { hasRoles } = require('mongoose-ties');

const schema = new mongoose.Schema({ email: String, name: String });
schema.pre(['find', 'findOne'], function () {
  this.where({ name: { $ne: 'Deactivated' } });
});
mongoose.model('User', schema.plugin(hasRoles));
mongoose.model('Account', new mongoose.Schema({ _id: String }).plugin(hasRoles));

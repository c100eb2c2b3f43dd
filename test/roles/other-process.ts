// An application server on the database named by its argument. It tells its parent its port.
import '../support/stack';
import type { AddressInfo } from 'node:net';
import express, { type ErrorRequestHandler } from 'express';
import mongoose from 'mongoose';
import { hasRoles, requirePermission } from 'mongoose-ties';

const User = mongoose.model('User', new mongoose.Schema({}).plugin(hasRoles));
// As in an application that keeps its users in memory, each is loaded once.
const users = new Map<string, unknown>();

const app = express();
app.use('/:user', async (req, _res, next) => {
  const id = req.params.user;
  if (!users.has(id)) users.set(id, await User.findById(id));
  Object.assign(req, { user: users.get(id) });
  next();
});
app.get('/:user/edit', requirePermission('edit_posts'), (_req, res) => void res.sendStatus(200));
app.use(((error, _req, res, next) =>
  error.status ? res.sendStatus(error.status) : next(error)) as ErrorRequestHandler);

process.once('disconnect', () => process.exit());
void mongoose.connect(process.argv[2]!).then(() => {
  const server = app.listen(0, '127.0.0.1', () => process.send?.((server.address() as AddressInfo).port));
});

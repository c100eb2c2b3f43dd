// Runs in a process of its own, under a small heap, and prints what became of each oversized value.
import express from 'express';
import mongoose, { Schema } from 'mongoose';
import { attachOwnership, Flag } from 'mongoose-ties';
import request from 'supertest';

async function main(): Promise<void> {
  const rows = Array.from({ length: 50_000 }, (_, id) => ({ id, name: `row ${id}`, tags: ['a', 'b'] }));
  const circular: any = { rows };
  circular.self = circular;
  let repeated: unknown = 1;
  for (let level = 0; level < 40; level++) repeated = [repeated, repeated];

  const app = express()
    .set('env', 'test')
    .use(attachOwnership(), (_req, res) => void res.json(circular));
  const { status, text } = await request(app).get('/');
  const user = mongoose.model('User', new Schema({})).hydrate({ _id: new mongoose.Types.ObjectId() });
  const refusals = [circular, repeated].map((meta) =>
    Flag.flag(user, user, 'like', { meta }).catch(({ code }) => code),
  );
  console.log(JSON.stringify([status, text.includes('circular structure'), ...(await Promise.all(refusals))]));
  process.exit(0);
}

void main();

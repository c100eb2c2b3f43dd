// The blog example on the database named by its argument, watched for what a client cannot see.
import { serve, settledMemory } from './serve';
import { once } from 'node:events';
import { createServer, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import type { ErrorRequestHandler } from 'express';
import mongoose from 'mongoose';
import { configure } from 'mongoose-ties';
import { type Account, addAccount } from '../../examples/blog/accounts';
import { createBlog } from '../../examples/blog/app';

export interface Health {
  port: number;
  accounts: Account[];
  /** Every failure and warning, including those of requests whose client had gone. */
  problems: string[];
  /** How many clients left after the handler had answered and before that answer was out. */
  abandoned: number;
  /** How many responses are still in memory. */
  retained: number;
  bytes: number;
}

serve<'health', Health>(async () => {
  const problems: string[] = [];
  const note = (problem: any): void => void problems.push(problem.stack);
  process.on('warning', note);
  configure({ onError: note });

  const blog = await createBlog(await mongoose.createConnection(process.argv[2]!).asPromise());
  // eslint-disable-next-line @typescript-eslint/no-unused-vars -- Express tells an error handler by its four parameters
  blog.app.use(((error, req, res, _next) => {
    // A client that left before its body was read is a 400 to the body parser, but a 500 to that of Express 4.
    const hasLeft = error.type === 'stream.not.readable' && req.socket.destroyed;
    const status = hasLeft ? 400 : (error.status ?? 500);
    if (status >= 500) note(error);
    res.sendStatus(status);
  }) as ErrorRequestHandler);
  const accounts = [
    await addAccount(blog, 'Ada', 'administrator'),
    await addAccount(blog, 'Ben', 'editor'),
    await addAccount(blog, 'Cleo', 'editor'),
    await addAccount(blog, 'Dana', 'writer'),
  ];

  let responses: WeakRef<ServerResponse>[] = [];
  let abandoned = 0;
  // No timeout of the server's may close a connection merely because the machine is slow.
  const server = createServer({ keepAliveTimeout: 0, headersTimeout: 0, requestTimeout: 0 }, (req, res) => {
    responses.push(new WeakRef(res));
    let finished = false;
    res.once('finish', () => (finished = true));
    res.once('close', () => (abandoned += Number(res.headersSent && !finished)));
    blog.app(req, res);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;

  return async () => {
    await settledMemory();
    responses = responses.filter((response) => response.deref());
    return { port, accounts, problems, abandoned, retained: responses.length, bytes: await settledMemory() };
  };
});

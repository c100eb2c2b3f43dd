import { parseArgs } from 'node:util';
import { asSystem } from 'mongoose-ties';
import { interrupted, run } from '../support/run';
import { heading, idOf, Visitor } from '../support/visitor';
import { type Account, addAccount } from './accounts';
import { createBlog } from './app';
import { fillBackOffice } from './back-office';

const { serve } = parseArgs({ options: { serve: { type: 'boolean' } } }).values;

type Cast = Record<'writer' | 'editor' | 'reader' | 'administrator', Account>;

async function signedIn(address: string, { name, email, password }: Account): Promise<Visitor> {
  const visitor = new Visitor(name, address);
  await visitor.send('POST /sign-in', 204, { email, password });
  return visitor;
}

async function tour(address: string, { writer, editor, reader }: Cast): Promise<void> {
  heading('Ada is a writer, Ben an editor and Cleo a reader');
  const guest = new Visitor('A guest', address);
  const ada = await signedIn(address, writer);
  const ben = await signedIn(address, editor);
  const cleo = await signedIn(address, reader);

  heading('Only a writer may post. The answer names its owner, though the route never looks one up');
  await guest.send('POST /posts', 401, { title: 'Hello' });
  await cleo.send('POST /posts', 403, { title: 'Hello' });
  const id = idOf(await ada.send('POST /posts', 201, { title: 'Notes on the engine' }));

  heading('One policy keeps a draft out of lists and off its page, until an editor publishes it');
  await cleo.send('GET /posts', 200);
  await cleo.send(`GET /posts/${id}`, 404);
  await ada.send(`PATCH /posts/${id}`, 403, { published: true });
  await ben.send(`PATCH /posts/${id}`, 200, { published: true });

  heading('A second like changes nothing, and an upvote replaces a downvote');
  await cleo.send(`PUT /api/flags/Post/${id}/like`, 200);
  await cleo.send(`PUT /api/flags/Post/${id}/like`, 200);
  await cleo.send(`PUT /api/flags/Post/${id}/downvote`, 200);
  await cleo.send(`PUT /api/flags/Post/${id}/upvote`, 200);
  await cleo.send('GET /posts', 200);

  heading('People follow each other, but not themselves');
  await cleo.send(`PUT /api/flags/User/${writer.id}/follow`, 200);
  await ada.send(`PUT /api/flags/User/${writer.id}/follow`, 422);
  await ada.send('GET /me/followers', 200);
  await cleo.send('GET /me/feed', 200);

  heading('Ada hands her post to Cleo. The right to edit goes with it, and the history stays');
  const transfer = { ownable_type: 'Post', ownable_id: id, from_owner_id: writer.id, to_owner_id: reader.id };
  await ada.send('POST /api/ownable/ownerships/transfer', 200, transfer);
  await ada.send(`PATCH /posts/${id}`, 403, { title: 'Still mine' });
  await cleo.send(`PATCH /posts/${id}`, 200, { title: 'More notes on the engine' });
  await ben.send(`GET /posts/${id}/history`, 200);
}

run(async ({ connection, listen }) => {
  const blog = await createBlog(connection);
  const cast: Cast = {
    writer: await addAccount(blog, 'Ada', 'writer'),
    editor: await addAccount(blog, 'Ben', 'editor'),
    reader: await addAccount(blog, 'Cleo'),
    administrator: await addAccount(blog, 'Dana', 'administrator'),
  };
  const address = await listen(blog.app);
  await tour(address, cast);
  if (!serve) {
    console.log('\nTo try the blog and its admin pages in a browser: npm run demo -- --serve');
    return;
  }

  await asSystem(() => fillBackOffice(blog, address, cast.administrator));
  const stopped = interrupted();
  heading(`The blog is at ${address}\n`);
  for (const [part, { email, password }] of Object.entries(cast)) {
    console.log(`  ${part.padEnd(15)}${email.padEnd(19)}${password}`);
  }
  console.log('\nSign in as the administrator to open the admin pages. Ctrl+C stops the blog and deletes its data.');
  await stopped;
});

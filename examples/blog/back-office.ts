// Gives each admin page something to show. The changes go through the pages' own forms, so they are in the activity.

import type { Account } from './accounts';
import type { Blog } from './app';
import type { UserDocument } from './models';

type Submit = (path: string, fields: Record<string, string>) => Promise<void>;

/** Signs in as a browser would, and gives a function that posts a form of the admin pages. */
async function signInToPages(address: string, { email, password }: Account): Promise<Submit> {
  const post = (path: string, fields: Record<string, string>, cookie = ''): Promise<Response> =>
    fetch(address + path, {
      method: 'POST',
      body: new URLSearchParams(fields),
      headers: { cookie },
      redirect: 'manual',
    });
  const [cookie = ''] = (await post('/sign-in', { email, password })).headers.getSetCookie().join().split(';');
  const page = await (await fetch(`${address}/admin/users/roles`, { headers: { cookie } })).text();
  const [, token = ''] = /name="_csrf" value="(.*?)"/.exec(page) ?? [];

  return async (path, fields) => {
    const { status } = await post(`/admin/users${path}`, { _csrf: token, ...fields }, cookie);
    if (status !== 303) throw new Error(`The admin pages answered ${String(status)} to ${path}.`);
  };
}

export async function fillBackOffice(
  { User, Desk, Post }: Blog,
  address: string,
  administrator: Account,
): Promise<void> {
  const person = (name: string, email: string): Promise<UserDocument> =>
    User.create({ name, email, passwordHash: 'none' });
  const maria = await person('María José Núñez', 'mj@example.com');
  const felix = await person('Felix Brandt', 'felix@example.com');
  const noor = await person('Noor Haddad', 'noor@example.com');
  const science = await Desk.create({ name: 'Science' });
  const travel = await Desk.create({ name: 'Travel' });

  // Felix is leaving, and still owns his posts.
  const comets = await Post.createOwnedBy(felix, { title: 'A year of comets', desk: science._id });
  await Post.createOwnedBy(felix, { title: 'Why bread rises', desk: science._id, published: true });
  await Post.createOwnedBy(felix, { title: 'By night train to Trieste', desk: travel._id });

  const submit = await signInToPages(address, administrator);
  const inAMonth = new Date(Date.now() + 30 * 86_400_000).toISOString().slice(0, 10);
  await submit('/roles', { name: 'Proofreader' });
  await submit('/roles/proofreader/inherits', { inherits: 'writer' });
  await submit('/roles/matrix', { grant: 'proofreader|view_posts' });
  await submit(`/${felix.id}/roles`, { role: 'writer' });
  await submit(`/${maria.id}/roles`, { role: 'writer' });
  await submit(`/places/Desk/${science.id}`, { user: maria.id, role: 'editor' });
  await submit(`/places/Desk/${science.id}`, { user: noor.id, role: 'proofreader', expires_at: inAMonth });
  await submit(`/places/Desk/${travel.id}`, { user: noor.id, role: 'editor', expires_at: inAMonth });
  await submit(`/ownership/transfer?type=Post&thing=${comets.id}&to=${maria.id}`, { shown: `User:${felix.id}` });
  await submit(`/${felix.id}/roles/remove`, { role: 'writer' });
}

import type { Store } from '../middleware/admin/site';

const PERMISSIONS = [
  'View posts',
  'Create posts',
  'Update posts',
  'Publish posts',
  'Delete posts',
  'Moderate comments',
];

/** Fills a store with made-up people, roles and grants of every kind that the pages show. */
export async function fillNewsroom(store: Store) {
  const { roles, permissions } = store;
  for (const name of PERMISSIONS) await permissions.create({ name });
  await roles.update('authenticated', { permissions: ['view_posts'] });
  await roles.create({ name: 'Author', permissions: ['create_posts'] });
  await roles.create({ name: 'Editor', permissions: ['update_posts', 'publish_posts'], inherits: ['author'] });
  await roles.create({ name: 'Moderator', permissions: ['moderate_comments'] });
  await roles.define({ support: { name: 'Support', permissions: ['administer_users'] } });
  const ada = await store.user('Ada Okafor', 'administrator');
  const ben = await store.user('Ben Lindqvist', 'editor');
  const chloe = await store.user('Chloe Marchand', 'author', 'support');
  const dev = await store.user('Dev Raman');
  await ben.addRole('support', { expiresAt: '2040-03-31T17:00:00Z' });
  await ben.addRole('moderator', { in: await store.Team.create({ name: 'Science desk' }) });
  await chloe.addPermission('delete_posts', { expiresAt: '2020-01-01' });
  return { ada, ben, chloe, dev };
}

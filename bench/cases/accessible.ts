import { createMongoAbility } from '@casl/ability';
import { accessibleBy } from '@casl/mongoose';
import type { Lab } from '../lab';
import { plainModels } from '../models';
import { openSite, USERS } from '../role-site';
import { fill, postRow } from '../sample-rows';

const POSTS = 100_000;

const PAGE = 20;

export async function accessible(lab: Lab): Promise<void> {
  const { connection, Post, user, loadRules } = await openSite(lab);
  const plain = plainModels(await lab.connect());
  await fill(connection, 'posts', POSTS, (post) => postRow(post, post % USERS));
  await Post.collection.createIndex({ author_id: 1, _id: -1 });
  const byCasl = async (): Promise<unknown[]> => {
    const own = { action: 'update', subject: 'Post', conditions: { author_id: user._id } };
    const ability = createMongoAbility([...(await loadRules()), own]);
    return plain.Post.find(accessibleBy(ability, 'update').ofType('Post')).sort({ _id: -1 }).limit(PAGE).lean();
  };
  await lab.compare<unknown[]>({
    title: 'The first page of accessibleBy()',
    target: 1.2,
    contenders: [
      {
        name: 'mongoose-ties',
        run: () => Post.find().accessibleBy(user, 'update').sort({ _id: -1 }).limit(PAGE).lean(),
      },
      { name: 'roles loaded, @casl/mongoose', run: byCasl },
    ],
    isPlausible: (posts) => posts.length === PAGE,
  });
}

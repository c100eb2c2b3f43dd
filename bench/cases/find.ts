import { fill, postRow } from '../sample-rows';
import type { Lab } from '../lab';
import { plainModels, tiedModels } from '../models';

const POSTS = 1000;

export async function find(lab: Lab): Promise<void> {
  const connection = await lab.connect();
  const [tied, plain] = [tiedModels(connection), plainModels(await lab.connect())];
  await fill(connection, 'posts', POSTS, postRow);
  for (const lean of [false, true]) {
    await lab.compare<unknown[]>({
      title: `find() of 1,000 ${lean ? 'lean' : 'hydrated'} documents`,
      target: 1.1,
      contenders: [
        { name: 'mongoose-ties', run: () => tied.Post.find({}, null, { lean }) },
        { name: 'the same schema with no plugin', run: () => plain.Post.find({}, null, { lean }) },
      ],
      answer: (posts) => JSON.stringify(posts),
      isPlausible: (posts) => posts.length === POSTS,
    });
  }
}

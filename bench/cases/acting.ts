import { AsyncLocalStorage } from 'node:async_hooks';
import { Schema } from 'mongoose';
import { actAs, hasPolicy, hasRoles, policy, rule, withPlugins } from '../../index';
import { shared } from '../../lib/core/shared-state';
import type { Lab } from '../lab';
import type { Contender } from '../measure';
import { formatCount } from '../report';
import { openSite, USERS } from '../role-site';
import { fill, idOf, postRow, userId } from '../sample-rows';

const POSTS = 100_000;
const PAGE = 20;
const COMMENTS_OF_AN_ISSUE = 10;

/** From the first actor on, Node tracks every promise. The rival must not pay for that. */
function stopTracking(): void {
  shared('scope of the actor', () => new AsyncLocalStorage()).disable();
}

async function besideAccessibleBy(lab: Lab): Promise<void> {
  const { connection, Post, user } = await openSite(lab);
  await fill(connection, 'posts', POSTS, (post) => postRow(post, post % USERS));
  await Post.collection.createIndex({ author_id: 1, _id: -1 });
  const plainPage = (): PromiseLike<unknown[]> => Post.find().sort({ _id: -1 }).limit(PAGE).lean();
  const explicitPage = (): PromiseLike<unknown[]> =>
    Post.find().accessibleBy(user).sort({ _id: -1 }).limit(PAGE).lean();

  for (const queries of [1, 5]) {
    const inTurn = async (page: typeof plainPage): Promise<unknown[]> => {
      for (let sent = 1; sent < queries; sent++) await page();
      return page();
    };
    await lab.compare<unknown[]>({
      title: `${queries === 1 ? 'One query' : 'Five queries'} under an actor`,
      target: 1.1,
      contenders: [
        { name: 'actAs()', run: () => actAs(user, () => inTurn(plainPage)) },
        { name: 'accessibleBy()', run: () => inTurn(explicitPage), prepare: stopTracking },
      ],
      isPlausible: (posts) => posts.length === PAGE,
    });
  }
}

/** One issue with its comments, for a user who may view this many comments, each through its issue. */
async function populatedIssue(lab: Lab, comments: number): Promise<Contender<number>> {
  const connection = await lab.connect(`comments_${String(comments)}`);
  const { ObjectId } = Schema.Types;
  const issueSchema = withPlugins(new Schema({ author_id: { type: ObjectId, ref: 'User', index: true } }), [
    hasPolicy,
    policy({ rules: { view: rule.author() } }),
  ]);
  issueSchema.virtual('comments', { ref: 'Comment', localField: '_id', foreignField: 'issue' });
  const commentSchema = withPlugins(new Schema({ issue: { type: ObjectId, ref: 'Issue', index: true } }), [
    hasPolicy,
    policy({ rules: { view: rule.via('issue', 'view') } }),
  ]);
  const User = connection.model('User', withPlugins(new Schema({}), hasRoles));
  const [Issue, Comment] = [connection.model('Issue', issueSchema), connection.model('Comment', commentSchema)];
  await Promise.all([Issue.init(), Comment.init()]);
  const issues = comments / COMMENTS_OF_AN_ISSUE;
  await fill(connection, 'issues', issues, (issue) => ({ _id: idOf('d', issue), author_id: userId(0) }));
  await fill(connection, 'comments', comments, (comment) => ({ issue: idOf('d', comment % issues) }));
  const user = User.hydrate({ _id: userId(0) });
  const load = async (): Promise<number> => {
    const issue = await Issue.findById(idOf('d', 0)).populate<{ comments: unknown[] }>('comments').orFail();
    return issue.comments.length;
  };
  return { name: `${formatCount(comments)} comments`, run: () => actAs(user, load) };
}

export async function acting(lab: Lab): Promise<void> {
  await besideAccessibleBy(lab);
  await lab.compare({
    title: 'An issue with its populated comments',
    target: 1.2,
    contenders: [await populatedIssue(lab, lab.settings.rows), await populatedIssue(lab, 100)],
    isPlausible: (comments) => comments === COMMENTS_OF_AN_ISSUE,
  });
}

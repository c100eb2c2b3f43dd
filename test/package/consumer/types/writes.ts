import { attachAccess, authorize, permittedFields, policy, redact, type Redacted, rule } from 'mongoose-ties';
import { exactly } from './exactly';
import { post, Post, type PostDocument, user } from './models';

export const withFields = policy({ rules: { view: rule.where({}) }, fields: { salary: { view: rule.role('hr') } } });
export const middleware = [
  attachAccess({ actions: ['update'] }),
  authorize('create', Post, { draft: (req) => req.body }),
];

export async function typesWritesAndFields() {
  exactly<PostDocument>()(await post.saveAs(user, { after: null }));
  exactly<string[]>()(await permittedFields(null, 'view', Post));
  exactly<Redacted[]>()(await redact(user, [post]));
  exactly<Redacted | null>()(await redact(user, await Post.findOne()));
  // @ts-expect-error -- a user has no policy
  await user.saveAs(user);
  // @ts-expect-error -- a field needs a rule for each action
  policy({ rules: {}, fields: { salary: rule.role('hr') } });
}

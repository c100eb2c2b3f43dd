import { expect } from 'chai';
import mongoose from 'mongoose';
import { hasPolicy, policy, rule, standardAuthorPolicy, standardClientPolicy, standardPolicy } from 'mongoose-ties';
import { defer } from '../support';
import { nextName, ObjectId, schemaOf, throwsSetup } from './fixtures';

const loose: any = { ...rule, policy, standardPolicy, standardAuthorPolicy };

function compile(fields: object, ...policies: unknown[]): any {
  const connection = mongoose.createConnection();
  defer(() => connection.destroy());
  const schema = schemaOf(fields);
  for (const each of policies) schema.plugin(hasPolicy, each);
  return connection.model(nextName(), schema);
}

const compileRule = (fields: object, view: any): any => compile(fields, policy({ rules: { view } }));

describe('declaring a policy', () => {
  const MISTAKES: Record<string, [() => unknown, RegExp]> = {
    'an empty allOf': [() => rule.allOf(), /at least one/],
    'an allOf of an empty list': [() => rule.allOf([]), /at least one/],
    'a part that is no rule': [() => loose.anyOf(rule.owner(), undefined), /each part/],
    'a rule that was not called': [() => loose.not(rule.owner), /a function/],
    'a look-alike of a rule': [() => loose.allOf({ kind: 'allOf', parts: [] }), /each part/],
    'a missing permission': [() => loose.permission(), /one id/],
    'two permissions in one': [() => rule.permission('a|b'), /one id/],
    'a role by its name': [() => rule.role('Chief Editor'), /one id/],
    'a misspelt option of a rule': [() => loose.permission('a', { scope_path: 'x' }), /Did you mean "scopePath"/],
    'an operator for a path': [() => rule.author('$where'), /field name/],
    'owners that are no function': [() => loose.owner({ as: [] }), /"as"/],
    'a missing filter': [() => loose.where(), /the filter/],
    'a policy without rules': [() => loose.policy({}), /"rules"/],
    'a predicate in place of a rule': [() => loose.policy({ rules: { view: () => true } }), /"view"/],
    'true in place of a rule': [() => loose.standardPolicy({ rules: { view: true } }), /"view"/],
    'an option of another policy': [() => loose.standardPolicy({ authorPath: 'by' }), /no option "authorPath"/],
    'an unknown prefix': [() => loose.standardAuthorPolicy({ prefixes: { edit: 'e_' } }), /no option "edit"/],
    'a name with a space': [() => standardPolicy({ name: 'blog posts' }), /"name"/],
    'the plugin without a policy': [() => compile({}, undefined), /needs a policy/],
    'a policy that was not called': [() => compile({}, standardPolicy), /hasPolicy/],
    'a function that gives no rule': [
      () => compile({}, loose.standardPolicy({ rules: { view: () => true } })),
      /"view"/,
    ],
    'an author path that the schema lacks': [() => compile({}, standardAuthorPolicy()), /"author_id"/],
    'a client path that the schema lacks': [() => compile({}, standardClientPolicy()), /"client_id"/],
    'a scope path that the schema lacks': [
      () => compileRule({}, rule.permission('a', { scopePath: 'team' })),
      /"team"/,
    ],
    'a scope path without a ref': [
      () => compileRule({ team: ObjectId }, rule.permission('a', { scopePath: 'team' })),
      /needs a ref/,
    ],
    'a ref that is a function': [
      () => compileRule({ author_id: { type: ObjectId, ref: () => 'User' } }, rule.author()),
      /as text/,
    ],
    'a bad path deep in a rule': [() => compileRule({}, rule.anyOf(rule.not(rule.where({ tpyo: 1 })))), /tpyo/],
  };
  for (const [mistake, [declare, message]] of Object.entries(MISTAKES)) {
    it(`throws at once for ${mistake}`, () => {
      throwsSetup(declare, message);
    });
  }

  it('throws for an unknown action as the query is built', () => {
    throwsSetup(() => compile({}, standardPolicy()).find().accessibleBy(null, 'edit'), /no action "edit"/);
  });

  it('gives the last policy to a schema that gets two', () => {
    const Post = compile({}, standardPolicy(), policy({ rules: { peek: rule.anyOf() } }));
    throwsSetup(() => Post.find().accessibleBy(null), /actions are: peek\./);
  });

  it('leaves accessibleBy out when asked to', () => {
    expect(compile({}, { ...standardPolicy(), omit: ['accessibleBy'] }).find().accessibleBy).to.equal(undefined);
  });
});

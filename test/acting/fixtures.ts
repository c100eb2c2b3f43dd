import { expect } from 'chai';
import { type Connection, Schema } from 'mongoose';
import {
  asSystem,
  canFlag,
  flagable,
  hasOwnables,
  hasPolicy,
  hasRoles,
  isOwnable,
  policy,
  type PolicyOptions,
  Role,
  rule,
} from 'mongoose-ties';
import { nextName, ObjectId, schemaOf } from '../policies/fixtures';
import { openConnection, rejectsWith } from '../support';

export { namesOf, ObjectId, schemaOf } from '../policies/fixtures';

export const anyone = rule.where({});
export const signedIn = rule.role('authenticated');
export const author = rule.author('author');
export const hr = rule.role('hr');
export const AUTHOR = { author: { type: ObjectId, ref: 'User' } };

export const subschema = (fields: object): any => new Schema(fields);

export interface Company {
  connection: Connection;
  User: any;
  Team: any;
  /** A writer in `red`, and a member of it. */
  ada: any;
  bob: any;
  /** Has the role `hr`. */
  hana: any;
  root: any;
  red: any;
  blue: any;
  /** A model with a policy, under a new name. `extend` can add plugins and hooks to its schema. */
  model(fields: object, options: PolicyOptions, extend?: (schema: any) => unknown): any;
  /** Its author may do anything with a note. Everyone may view a public one. */
  notes(fields?: object, more?: Partial<PolicyOptions>, extend?: (schema: any) => unknown): any;
}

export async function openCompany(): Promise<Company> {
  const connection = await openConnection();
  const userSchema = schemaOf({}).plugin(hasRoles).plugin(canFlag).plugin(hasOwnables);
  const User: any = connection.model('User', userSchema);
  const Team: any = connection.model('Team', schemaOf({}).plugin(hasRoles));
  await Role.using(connection).define({
    hr: {},
    member: { membership: true },
    writer: { permissions: ['write'] },
    clerk: { permissions: ['administer_ownerships'] },
  });
  const [ada, bob, hana, root] = await User.create(['Ada', 'Bob', 'Hana', 'Root'].map((name) => ({ name })));
  const [red, blue] = await Team.create([{ name: 'Red' }, { name: 'Blue' }]);
  await ada.addRole(['writer', 'member'], { in: red });
  await hana.addRole('hr');
  await root.addRole('administrator');

  const model: Company['model'] = (fields, options, extend) => {
    const schema = schemaOf(fields).plugin(hasPolicy, policy(options));
    extend?.(schema);
    return connection.model(nextName(), schema);
  };
  const notes: Company['notes'] = (fields, { rules, fields: fieldRules } = {}, extend) =>
    model(
      { ...AUTHOR, isPublic: Boolean, ...fields },
      {
        rules: {
          create: author,
          view: rule.anyOf(author, rule.where({ isPublic: true })),
          update: author,
          delete: author,
          ...rules,
        },
        fields: fieldRules,
      },
      extend,
    );
  return { connection, User, Team, ada, bob, hana, root, red, blue, model, notes };
}

export const ownable = (schema: any): any => schema.plugin(isOwnable);
export const mirrored = (schema: any): any => schema.plugin(isOwnable, { mirror: true });
export const likeable = (schema: any): any => schema.plugin(flagable, { counters: true });

/** Ada may view `hers` and `public`, and change only the first. */
export function threeNotes(Note: any, { ada, bob }: Company, more: object = {}): Promise<any[]> {
  return asSystem(() =>
    Note.create([
      { name: 'hers', author: ada, ...more },
      { name: 'public', author: bob, isPublic: true, ...more },
      { name: 'secret', author: bob, ...more },
    ]),
  );
}

export const rowsOf = (Model: any): Promise<any[]> => Model.collection.find().sort({ name: 1, _id: 1 }).toArray();

/** Asserts that a call fails with a code and leaves the collection as it was. Gives the paths that its error names. */
export async function refused(
  Model: any,
  call: () => unknown,
  code = 'FORBIDDEN',
  message?: RegExp,
): Promise<string[]> {
  const before = await rowsOf(Model);
  const error = await rejectsWith((async () => await call())(), code, message);
  expect(await rowsOf(Model)).to.eql(before);
  return Object.keys(error.errors ?? {});
}

export const cannotBeJudged = (Model: any, call: () => unknown): Promise<unknown> =>
  refused(Model, call, 'INVALID_SETUP', /asSystem/);

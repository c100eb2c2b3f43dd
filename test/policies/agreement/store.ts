// Turns a world into models, policies and rows in the database.
import { type Connection, Types } from 'mongoose';
import { canFlag, Flag, flagable, hasPolicy, isOwnable, Owner, policy, ref, type Rule, rule } from 'mongoose-ties';
import { schemaOf, usersOn } from '../fixtures';
import { FACTS, type Tree } from './trees';
import {
  type Asker,
  type Grant,
  hasMirror,
  numberOf,
  PERMISSIONS,
  RECORDS,
  typeOf,
  TYPES,
  USERS,
  type Values,
  type World,
} from './worlds';

const COLLECTIONS = ['users', 'folders', 'docs', 'ties_grants', 'ties_ownerships', 'ties_flags'];
const REFERENCES = ['author_id', 'editors', 'team_id', 'parent', 'also', 'team'];
const LOWERCASED = ['client_id', 'status', 'author_id', 'parent'];
const ENDS = { never: null, later: new Date('2100-01-01'), already: new Date(1) };

const FILTERS = {
  draft: { draft: true },
  popular: { level: { $gte: '1' } },
  tagged: { tags: 'open' },
  open: { status: 'Open' },
  herLevel: (user: any) => ({ level: user.level }),
};

const mapValues = (object: object, change: (value: any, key: string) => unknown): any =>
  Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value, key)]));

/** A hook of the application's, on the queries of folders and documents. */
export type Hook = (this: any) => void;

export class StoredWorld {
  readonly connection: Connection;
  readonly world: World;
  /** The last argument of every check. */
  readonly options = { context: FACTS };
  readonly #documents = new Map<string, any>();

  constructor(connection: Connection, world: World) {
    this.connection = connection;
    this.world = world;
  }

  /** Replaces the world that the database held before. */
  async store(hook?: Hook): Promise<void> {
    await Promise.all(COLLECTIONS.map((name) => this.connection.collection(name).deleteMany({})));
    this.#defineModels(hook);
    const { users, records, owners, flags, grants, crowded } = this.world;
    for (const [type, names] of Object.entries({ User: USERS, ...RECORDS })) {
      const rows = names.map((name) => this.rowOf(name, users[name] ?? records[name]!));
      for (const document of await this.model(type).insertMany(rows)) this.#documents.set(document.name, document);
    }
    const filler = crowded.flatMap((holder) =>
      Array.from({ length: 101 }, (_, at): Grant => ({
        holder,
        id: 'reader',
        place: `Team ${100 + at}`,
        ends: 'never',
      })),
    );
    await Promise.all([
      this.connection.collection('ties_grants').insertMany([...filler, ...grants].map((one) => this.grantRow(one))),
      ...Object.entries(owners).map(([name, owner]) => owner && Owner.give(this.ref(owner), this.ref(name))),
      ...flags.map(({ flagger, target }) => Flag.flag(this.ref(flagger), this.ref(target), 'follow')),
    ]);
  }

  model(type: string): any {
    return this.connection.model(type);
  }

  idOf(name: string): any {
    const [{ ids, setters }, number] = [this.world, numberOf(name)];
    if (ids === 'Number') return number;
    if (ids === 'ObjectId') return new Types.ObjectId(String(number).padStart(24, '0'));
    // Two ids differ only by case, which a collation could confuse. For an id that a setter changes, see corners.test.ts.
    return ['a', setters ? 'c' : 'A', 'ab', 'b'][number - 1] ?? `x${number}`;
  }

  ref(name: string) {
    return ref(this.model(typeOf(name)), this.idOf(name));
  }

  /** A user or a record as this world passes it to a check. */
  subject(name: Asker): any {
    return name && (this.world.byRef ? this.ref(name) : this.#documents.get(name));
  }

  /** Values as `set()` takes them, with ids for names. */
  fieldsOf({ 'comments.by': commenters, ...values }: Partial<Values>): Record<string, unknown> {
    const idsIn = (value: any) => value && (Array.isArray(value) ? value.map(idsIn) : this.idOf(value));
    const fields = mapValues(values, (value, path) => (REFERENCES.includes(path) ? idsIn(value) : value));
    if (commenters) fields.comments = commenters.map((by, _id) => ({ _id, by: this.idOf(by) }));
    if ('about' in values)
      Object.assign(fields, { about: idsIn(values.about), about_type: values.about && typeOf(values.about) });
    return fields;
  }

  /** What a new document is made from. */
  rowOf(name: string, values: Partial<Values>): object {
    const given = Object.entries(this.fieldsOf(values)).filter(([, value]) => value !== undefined);
    return { _id: this.idOf(name), name, ...Object.fromEntries(given) };
  }

  /** A record as it is stored now, whatever a hook hides. */
  read(name: string): Promise<any> {
    return this.model(typeOf(name)).collection.findOne({ _id: this.idOf(name) });
  }

  #defineModels(hook?: Hook): void {
    const { connection, world } = this;
    // The same names for every world, since each mirrored name gets an index of its own.
    connection.deleteModel(/^(User|Team|Folder|Doc)$/);
    const id = world.ids;
    usersOn(connection, { _id: id, client_id: String, level: Number, team: id });
    connection.model('Team', schemaOf({ _id: id }));
    for (const type of TYPES) {
      const paths = {
        _id: id,
        author_id: { type: id, ref: 'User' },
        editors: { type: [id], default: undefined },
        comments: [{ _id: Number, by: id, text: String }],
        team_id: { type: id, ref: 'Team' },
        parent: { type: id, ref: 'Folder' },
        also: { type: [{ type: id, ref: 'Folder' }], default: undefined },
        about: { type: id, refPath: 'about_type' },
        about_type: { type: String, enum: TYPES },
        client_id: { type: 'String' },
        draft: Boolean,
        level: Number,
        tags: [String],
        status: { type: 'String' },
        archived: Boolean,
        salary: Number,
        address: { city: String, zip: Number },
      };
      const withSetter = (options: any, path: string) =>
        world.setters && LOWERCASED.includes(path) && options.type === 'String'
          ? { ...options, lowercase: true }
          : options;
      const built = (trees: object) => mapValues(trees, (tree) => this.#build(tree));
      const { rules, fields } = world.policies[type]!;
      const schema = schemaOf(mapValues(paths, withSetter))
        .plugin(isOwnable, { mirror: hasMirror(world, type) })
        .plugin(flagable)
        .plugin(canFlag)
        .plugin(hasPolicy, policy({ rules: built(rules), fields: mapValues(fields, built) }));
      if (hook) schema.pre(/^(find|count|update|delete)/, { query: true, document: false }, hook);
      connection.model(type, schema);
    }
  }

  #build(tree: Tree): Rule {
    switch (tree.kind) {
      case 'permission':
      case 'role':
        return rule[tree.kind](tree.id, { scopePath: tree.at });
      case 'author':
        return tree.at === 'author_id' ? rule.author() : rule.author(tree.at);
      case 'owner': {
        const as = (user: any) => (user.team == null ? [] : [ref(this.model('Team'), user.team)]);
        return rule.owner({ chain: tree.chain, groups: tree.groups, as: tree.asTeam ? as : undefined });
      }
      case 'flagged':
      case 'flaggedBy':
        return rule[tree.kind]('follow', { path: tree.at });
      case 'via':
        return rule.via(tree.at, tree.action);
      case 'sameClient':
        return rule.sameClient();
      case 'where':
        return rule.where(FILTERS[tree.filter]);
      case 'when':
        return rule.when((facts) => facts[tree.fact]);
      case 'not':
        return rule.not(this.#build(tree.part));
      default:
        return rule[tree.kind](...tree.parts.map((part) => this.#build(part)));
    }
  }

  /** Written as rows, so that one command stores them all, and some can have expired. */
  grantRow({ holder, id, place, ends }: Grant): object {
    return {
      holder_type: typeOf(holder),
      holder_id: this.idOf(holder),
      ...(PERMISSIONS.includes(id) ? { role: null, permission: id } : { role: id, permission: null }),
      scope_type: place ? typeOf(place) : null,
      scope_id: place ? this.idOf(place) : null,
      expires_at: ENDS[ends],
    };
  }
}

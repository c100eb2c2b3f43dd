import { type Connection, model, type Model, Schema, type Types } from 'mongoose';
import {
  canFlag,
  flagable,
  type FlagableOptions,
  hasOwnables,
  hasPolicy,
  isOwnable,
  tracked,
  withPlugins,
} from 'mongoose-ties';
import { exactly } from './exactly';
import { post, Post, postSchema, user } from './models';

declare const connection: Connection;
const title = { type: String, required: true } as const;

export async function keepsFieldsAndTimestamps() {
  exactly<string>()(post.title);
  exactly<Date>()(post.createdAt);
  exactly<Types.ObjectId>()(post._id);
  exactly<string>()((await Post.findOne().lean().orFail()).title);
  exactly<boolean>()(await (await Post.create({ title: 'One' })).isOwnedBy(user));
  // @ts-expect-error -- no such field
  post.body;
}

export async function typesCounters() {
  exactly<number>()(post.flag_score);
  exactly<number>()(post.flag_counts.like);
  exactly<number>()(post.toObject().flag_counts.upvote);
  const popular = Post.find({ flag_score: { $gt: 0 }, 'flag_counts.like': { $gte: 3 } });
  for (const row of await popular.lean()) exactly<number>()(row.flag_counts.like);
  // @ts-expect-error -- `true` counts the public types only
  post.flag_counts.bookmark;

  const Listed = model('Listed', withPlugins(new Schema({ title }), [flagable, { counters: ['report'] }]));
  exactly<Record<'report', number>>()(new Listed().flag_counts);

  const Plain = model('Plain', withPlugins(new Schema({ title }), [flagable, { counters: false }]));
  // @ts-expect-error -- it keeps no counters
  new Plain().flag_score;
}

export async function takesADocumentInterface() {
  interface INote {
    text: string;
    tags: string[];
  }
  const schema = withPlugins(new Schema<INote>({ text: String, tags: [String] }), isOwnable, [
    flagable,
    { counters: true },
  ]);
  const Note = connection.model('Note', schema);
  const note = await Note.createOwnedBy(user, { text: 'One' });
  exactly<string>()(note.text);
  exactly<number>()(note.flag_score);
  exactly<number>()(await note.flagCount());
  const row = await Note.findOne({ flag_score: 1 }).whereOwnedBy(user).lean().orFail();
  exactly<string>()(row.text);
  exactly<number>()(row.flag_counts.like);
}

export async function keepsMembersFromSchemaOptions() {
  const schema = new Schema(
    { title },
    {
      methods: {
        shout() {
          return this.title.toUpperCase();
        },
      },
      statics: { answer: () => 42 },
      virtuals: { size: { get: () => 1 } },
    },
  );
  const Note = model('Note', withPlugins(schema, isOwnable));
  const note = await Note.findOne().whereOwnedBy(user).orFail();
  exactly<string>()(note.shout());
  exactly<string>()(note.title);
  exactly<number>()(Note.answer());
  exactly<boolean>()(await note.isOwnedBy(user));
  void note.size;
}

export function keepsTimestampsBesideMethods() {
  const schema = new Schema({ title }, { timestamps: true, methods: { answer: () => 42 } });
  const before = new (model('Before', schema))();
  const after = new (model('After', withPlugins(schema, isOwnable)))();
  exactly<typeof before.title>()(after.title);
  exactly<typeof before.createdAt>()(after.createdAt);
  exactly<number>()(after.answer());
  before.set(after);
}

export async function keepsMembersFromGenerics() {
  interface INote {
    text: string;
  }
  interface Methods {
    shout(): string;
  }
  interface Helpers {
    recent<Query>(this: Query): Query;
  }
  interface NoteModel extends Model<INote, Helpers, Methods> {
    answer(): number;
  }
  const schema = new Schema<INote, NoteModel, Methods, Helpers>({ text: String });
  const Note = model('Note', withPlugins(schema, isOwnable));
  const note = await Note.findOne().recent().whereOwnedBy(user).recent().orFail();
  exactly<string>()(note.shout());
  exactly<boolean>()(await note.isOwnedBy(user));
  exactly<number>()(Note.answer());
}

export async function letsTheApplicationsNamesWin() {
  const schema = new Schema({ flags: { type: Number, required: true } }, { methods: { owners: () => 'mine' } });
  const note = new (model('Note', withPlugins(schema, flagable, isOwnable)))();
  exactly<number>()(note.flags);
  exactly<string>()(note.owners());
  exactly<number>()(await note.flagCount());
}

export async function leavesOutWhatIsOmitted() {
  const omit = ['flags', 'mostFlagged', 'whereFlaggedBy', 'flag_score'] as const;
  const Note = model('Note', withPlugins(new Schema({ title }), [flagable, { counters: true, omit }]));
  const note = await Note.findOne().whereNotFlaggedBy(user).orFail();
  exactly<number>()(note.flag_counts.like);
  // @ts-expect-error -- omitted
  note.flags();
  // @ts-expect-error -- omitted
  note.flag_score;
  // @ts-expect-error -- omitted
  await Note.mostFlagged('like');
  // @ts-expect-error -- omitted
  Note.find().whereFlaggedBy(user);
}

export async function nestsAndTakesOtherPlugins() {
  const slug = (schema: Schema, options?: { from: string }) => void [schema, options];
  const bare = (schema: Schema) => void schema;
  const loose = (schema: Schema, options: any) => void [schema, options];
  const others = [
    bare,
    slug,
    [slug, { from: 'title' }],
    loose,
    [loose, { at: 1 }],
    [bare, { deduplicate: true }],
  ] as const;
  const inner = withPlugins(new Schema({ title }), tracked, canFlag, ...others);
  const note = new (model('Note', withPlugins(inner, isOwnable)))();
  exactly<boolean>()(await note.hasFlagged(post));
  exactly<boolean>()(await note.isOwnedBy(user));
  exactly<string>()(note.title);
}

export async function takesAnUntypedSchema(schema: Schema) {
  const note = await model('Note', withPlugins(schema, isOwnable)).findOne().whereOwnedBy(user).orFail();
  exactly<boolean>()(await note.isOwnedBy(user));
}

export function takesOptionsFromAVariable(options: FlagableOptions) {
  const note = new (model('Note', withPlugins(new Schema({ title }), [flagable, options])))();
  exactly<Promise<number>>()(note.flagCount());
}

export function typesLaterHooks() {
  postSchema.pre('save', async function () {
    exactly<string>()(this.title);
    exactly<number>()(await this.flagCount());
  });
}

export function refusesWrongOptions() {
  const schema = new Schema({ title });
  // @ts-expect-error -- a misspelt option
  withPlugins(schema, [flagable, { counter: true }]);
  // @ts-expect-error -- a misspelt option beside a right one
  withPlugins(schema, [flagable, { counters: true, allowself: false }]);
  // @ts-expect-error -- not one of its values
  withPlugins(schema, [hasOwnables, { onDelete: 'cascade' }]);
  // @ts-expect-error -- another plugin's option
  withPlugins(schema, [isOwnable, { counters: true }]);
  // @ts-expect-error -- it adds no such name
  withPlugins(schema, [flagable, { omit: ['flgas'] }]);
  // @ts-expect-error -- not a policy
  withPlugins(schema, [hasPolicy, {}]);
  // @ts-expect-error -- no policy
  withPlugins(schema, hasPolicy);
  // @ts-expect-error -- not a plugin
  withPlugins(schema, 'isOwnable');
  // @ts-expect-error -- a model is not a schema
  withPlugins(Post, isOwnable);
}

import { model, Schema } from 'mongoose';
import { flagable, isOwnable, withPlugins } from 'mongoose-ties';
import { exactly } from '../types/exactly';
import { user } from '../types/models';

export async function keepsSubdocumentsAndMaps() {
  const line = { text: { type: String, required: true } } as const;
  const schema = Schema.create({ lines: [line], labels: { type: Map, of: String } });
  const Note = model('Note', withPlugins(schema, isOwnable, [flagable, { counters: true }]));
  const note = await Note.findOne().whereOwnedBy(user).orFail();
  exactly<string | undefined>()(note.lines.id('first')?.text);
  exactly<string | undefined>()(note.labels?.get('colour'));
  exactly<number>()(note.flag_score);
  exactly<boolean>()(await note.isOwnedBy(user));
  exactly<number>()((await Note.findOne().lean().orFail()).flag_counts.like);
}

import { Schema } from 'mongoose';
import { hasPolicy, isOwnable, policy, rule } from 'mongoose-ties';
import type { Store } from './site';

/** Folders and books that are owned, shared and partly secret. */
export function addLibrary({ connection }: Store): Record<'Folder' | 'Book', any> {
  const shared = rule.permission('read', { scopePath: '_id' });
  const folderRules = { view: rule.anyOf(rule.owner(), shared) };
  const bookPolicy = policy({
    rules: {
      create: rule.role('authenticated'),
      print: rule.when(({ ip }) => ip.startsWith('10.')),
      copy: rule.not(rule.when(({ abroad }) => abroad)),
      view: rule.anyOf(rule.owner(), rule.where({ shelf: 'open' }), rule.via('folder', 'view')),
      lend: rule.allOf(rule.where({ price: { $lt: 50 } }), rule.not(rule.author('banned'))),
    },
    fields: { price: { view: rule.permission('see_prices') } },
  });
  const paths = {
    title: String,
    shelf: String,
    price: Number,
    banned: Schema.Types.ObjectId,
    folder: { type: Schema.Types.ObjectId, ref: 'Folder' },
  };
  return {
    Folder: connection.model(
      'Folder',
      new Schema({ name: String }).plugin(isOwnable).plugin(hasPolicy, policy({ rules: folderRules })),
    ),
    Book: connection.model('Book', new Schema(paths).plugin(isOwnable).plugin(hasPolicy, bookPolicy)),
  };
}

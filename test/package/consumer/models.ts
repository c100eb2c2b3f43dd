import { model, Schema } from 'mongoose';
import { canFlag, flagable, hasOwnables, hasRoles, isOwnable, withPlugins } from 'mongoose-ties';

const userSchema = new Schema({ name: String, email: String, password: String });
const postSchema = new Schema({ title: { type: String, required: true } });

export const User = model('User', withPlugins(userSchema, canFlag, hasOwnables, hasRoles));
export const Post = model('Post', withPlugins(postSchema, isOwnable, [flagable, { counters: true }]));

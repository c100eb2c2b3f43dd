// The application that the manual's snippets take for granted.
import express, { type RequestHandler } from 'express';
import mongoose, { model, Schema } from 'mongoose';
import * as ties from 'mongoose-ties';

declare global {
  // eslint-disable-next-line @typescript-eslint/no-namespace -- how Express's types are extended
  namespace Express {
    interface Request {
      user?: InstanceType<typeof User>;
    }
  }
}

const { canFlag, flagable, hasOwnables, hasPolicy, hasRoles, isOwnable, standardPolicy, withPlugins } = ties;
const id = Schema.Types.ObjectId;

const userSchema = withPlugins(new Schema({ name: String, role: String }), canFlag, flagable, hasOwnables, hasRoles);
const teamSchema = withPlugins(new Schema({ name: String }), hasOwnables, hasRoles);
const postSchema = withPlugins(
  new Schema({ title: String, slug: String, team: id, draft: Boolean, published: Boolean, likes: [id], owner: id }),
  isOwnable,
  [flagable, { counters: true }],
  [hasPolicy, standardPolicy()],
);
const [User, Team, Post] = [model('User', userSchema), model('Team', teamSchema), model('Post', postSchema)] as const;
const [Doc, Folder, Invoice, Note, docSchema, folderSchema] = [Post, Post, Post, Post, postSchema, postSchema] as const;

const [Org, Project, orgSchema, projectSchema] = [Team, Post, teamSchema, postSchema] as const;

declare const ada: InstanceType<typeof User>, bob: typeof ada, troll: typeof ada, user: typeof ada;
declare const backend: InstanceType<typeof Team>, engineering: typeof backend, team: typeof backend;
declare const acme: typeof backend, project: typeof post;
declare const red: typeof backend, blue: typeof backend;
declare const post: InstanceType<typeof Post>, posts: (typeof post)[], users: (typeof ada)[];
declare const doc: typeof post, folder: typeof post, account: typeof post;
declare const res: express.Response, show: RequestHandler;
const [listDrafts, invite, createPost, updatePost, deletePost, showPost, updateInvoice, createAccount, updateAccount] =
  Array<RequestHandler>();
const app = express();

// prettier-ignore
export const names = {
  express, mongoose, model, Schema, app, res,
  User, Team, Post, Doc, Folder, Invoice, Note, userSchema, teamSchema, postSchema, docSchema, folderSchema,
  Org, Project, orgSchema, projectSchema, acme, project,
  ada, bob, troll, user, users, backend, engineering, team, red, blue, post, posts, doc, folder, account,
  show, listDrafts, invite, createPost, updatePost, deletePost, showPost, updateInvoice, createAccount, updateAccount,
};

import { expect } from 'chai';
import { Schema } from 'mongoose';
import { configure, hasPolicy, migrate, standardPolicy } from 'mongoose-ties';
import { defer, rejectsWith } from '../../support';
import { type Blog, createPosts, openBlog } from '../fixtures';

describe('the error for an easy slip', () => {
  let blog: Blog, ada: any, post: any;
  before(async () => {
    blog = await openBlog();
    ada = await blog.User.create({});
    [post] = await createPosts(blog.Post, 'a');
  });

  it('says to wrap a bare session or connection', async () => {
    const session = await blog.connection.startSession();
    defer(() => session.endSession());
    await rejectsWith(ada.flag(post, 'like', session), 'INVALID_SETUP', /Pass \{ session \}/);
    await rejectsWith(migrate(blog.connection as any), 'INVALID_SETUP', /Pass \{ connection \}/);
  });

  it('says to make a ref of a bare id', async () => {
    await rejectsWith(ada.flag(post._id, 'like'), 'INVALID_SUBJECT', /bare id.*ref\(Model, id\)/);
  });

  it('says to pass undefined for a skipped type', async () => {
    await rejectsWith(ada.hasFlagged(post, { session: null }), 'INVALID_INPUT', /pass undefined/);
  });

  it('names the bad entry of a list', () => {
    expect(() => configure({ ownerFields: ['name', '+email'] })).to.throw('a list with "+email"');
  });

  it('says to call a function that makes a policy', () => {
    expect(() => new Schema({}).plugin(hasPolicy, standardPolicy as any)).to.throw(/call it/);
  });
});

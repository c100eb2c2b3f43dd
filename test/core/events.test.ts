import { expect } from 'chai';
import { events, Role } from 'mongoose-ties';
import { configureForTest, defer, listenTo } from '../support';
import { type Blog, hearEvents, openBlog, warningsDuring } from './fixtures';

describe('events', () => {
  let blog: Blog, ada: any, bob: any, post: any;
  before(async () => {
    blog = await openBlog();
    await Role.using(blog.connection).define({ editor: {} });
  });
  beforeEach(async () => {
    [ada, bob] = await blog.User.create([{}, {}]);
    post = await blog.Post.create({});
  });

  it('come once for each real change, and never for a repeat', async () => {
    const heard = hearEvents();
    const steps: [() => Promise<unknown>, string[]][] = [
      [() => ada.flag(post, 'upvote'), ['flagged']],
      [() => ada.flag(post, 'downvote'), ['unflagged', 'flagged']],
      [() => ada.unflag(post, 'downvote'), ['unflagged']],
      [() => post.ownedBy(ada), ['ownershipAssigned']],
      [() => post.ownedBy(bob), ['ownershipTransferred']],
      [() => post.revokeOwnership(), ['ownershipRevoked']],
      [() => ada.addRole('editor'), ['roleAdded']],
      [() => ada.removeRole('editor'), ['roleRemoved']],
    ];
    for (const [step, expected] of steps) {
      await step();
      await step();
      expect(heard.splice(0)).to.eql(expected);
    }
  });

  it('carry the record, the one that it replaced, and the connection', async () => {
    const heard: any[] = [];
    listenTo('flagged', (event) => heard.push(event));
    const [up, down] = [await ada.flag(post, 'upvote'), await ada.flag(post, 'downvote')];
    expect(heard).to.eql([
      { record: up, previous: null, connection: blog.connection },
      { record: down, previous: up, connection: blog.connection },
    ]);
  });

  it('come once from a cascade, even when two deletes race', async () => {
    await Promise.all([ada.flag(post, 'like'), post.ownedBy(ada), ada.addRole('editor')]);
    const heard = hearEvents();
    await Promise.all([blog.User.deleteMany({ _id: ada._id }), ada.deleteOne()]);
    expect(heard).to.have.members(['unflagged', 'ownershipRevoked', 'roleRemoved']);
  });

  it('reach a once() listener once', async () => {
    let calls = 0;
    const count = (): void => void calls++;
    events.once('flagged', count);
    defer(() => events.off('flagged', count));
    await ada.flag(post, 'like');
    await bob.flag(post, 'like');
    expect(calls).to.equal(1);
  });

  it('do not make the write wait for a listener', async () => {
    listenTo('flagged', () => new Promise(() => undefined));
    expect((await ada.flag(post, 'like')).type).to.equal('like');
  });

  it("hand a listener's throw or rejection to onError, and still reach the others", async () => {
    const [thrown, rejected, errors] = [new Error('thrown'), new Error('rejected'), [] as unknown[]];
    configureForTest({ onError: (error) => errors.push(error) });
    listenTo('flagged', () => {
      throw thrown;
    });
    listenTo('flagged', () => Promise.reject(rejected));
    const heard = hearEvents();
    await ada.flag(post, 'like');
    expect([await post.flagCount(), heard]).to.eql([1, ['flagged']]);
    expect(errors).to.have.members([thrown, rejected]);
  });

  it('turn a failing listener into a process warning by default', async () => {
    listenTo('flagged', () => Promise.reject(new Error('mail is down')));
    const warnings = await warningsDuring(() => ada.flag(post, 'like'));
    expect(warnings).to.have.length(1);
    expect(warnings[0]).to.include('mail is down');
  });

  it('turn a failing onError into a process warning', async () => {
    configureForTest({ onError: () => Promise.reject(new Error('the log is full')) });
    listenTo('flagged', () => Promise.reject(new Error('mail is down')));
    expect((await warningsDuring(() => ada.flag(post, 'like'))).join()).to.include('the log is full');
  });
});

import { expect } from 'chai';
import { Schema } from 'mongoose';
import autopopulate from 'mongoose-autopopulate';
import leanVirtuals from 'mongoose-lean-virtuals';
import paginate from 'mongoose-paginate-v2';
import { accessFilter, flagable, hasPolicy, isOwnable, Owner, standardAuthorPolicy } from 'mongoose-ties';
import { type Blog, createPosts, openBlog, titles } from '../core/fixtures';
import { served } from './main-job';

for (const order of ['before', 'after']) {
  describe(`beside other plugins that are applied ${order} ours`, () => {
    let blog: Blog, ada: any, Post: any, posts: any[];

    /** Ada owns and likes a and b. Nobody owns c, which is their parent. */
    before(async () => {
      blog = await openBlog();
      const schema: any = new Schema({
        title: String,
        rank: Number,
        parent: { type: Schema.Types.ObjectId, ref: 'Article', autopopulate: { maxDepth: 1 } },
      });
      schema.virtual('shout').get(function (this: any) {
        return this.title?.toUpperCase();
      });
      const theirs = (): unknown => schema.plugin(paginate).plugin(autopopulate).plugin(leanVirtuals);
      const ours = (): unknown => schema.plugin(flagable).plugin(isOwnable).plugin(hasPolicy, standardAuthorPolicy());
      for (const apply of order === 'before' ? [theirs, ours] : [ours, theirs]) apply();
      Post = blog.connection.model('Article', schema);
      ada = await blog.User.create({ name: 'Ada' });
      posts = await createPosts(Post, 'a', 'b', 'c');
      await Post.updateMany({ rank: { $lt: 2 } }, { parent: posts[2] });
      await Promise.all([Owner.giveMany(ada, posts.slice(0, 2)), ada.flagMany(posts.slice(0, 2), 'like')]);
    });

    const ownerNames = (items: any[]): unknown[] => items.map(({ ownership }) => ownership && ownership.owner.name);

    describe('mongoose-paginate-v2', () => {
      for (const lean of [false, true]) {
        it(`gets owners on its pages, with lean: ${lean}`, async () => {
          const body = await served(await Post.paginate({}, { sort: '-rank', limit: 2, lean }));
          expect([ownerNames(body.docs), body.totalDocs]).to.eql([[null, 'Ada'], 3]);
        });
      }

      it('pages and counts a narrowed query given as its filter', async () => {
        const page = await Post.paginate(Post.find().whereOwnedBy(ada), { sort: 'rank', limit: 1, page: 2 });
        expect([titles(page.docs), page.totalDocs]).to.eql([['b'], 2]);
      });

      it('pages and counts an access filter', async () => {
        const page = await Post.paginate(await accessFilter(ada, 'update', Post), { sort: 'rank' });
        expect([titles(page.docs), page.totalDocs]).to.eql([['a', 'b'], 2]);
      });

      it('finds nothing through its own query helper, which copies only the filter', async () => {
        expect((await Post.find().whereOwnedBy(ada).paginate()).docs).to.eql([]);
      });
    });

    describe('mongoose-autopopulate', () => {
      it('gets owners on the documents that it populates', async () => {
        const child = await Post.create({ title: 'child', parent: posts[0]._id });
        const body = await served([await Post.findById(child.id), (await Post.findById(child.id)).toObject()]);
        await child.deleteOne();
        expect(ownerNames(body.map(({ parent }: any) => parent))).to.eql(['Ada', 'Ada']);
      });

      it('populates the items of Listings and narrowed queries', async () => {
        const items = [...(await ada.ownables(Post)), ...(await Post.find().whereFlaggedBy(ada))];
        expect(titles(items.map(({ parent }) => parent))).to.eql(['c', 'c', 'c', 'c']);
        expect(await ada.ownables(Post).count()).to.equal(2);
      });

      it('populates what findOneAndDelete gives, whose ties are gone', async () => {
        const post = await Post.createOwnedBy(ada, { parent: posts[2]._id });
        expect((await Post.findByIdAndDelete(post.id)).parent.title).to.equal('c');
        expect(await Owner.history(post)).to.eql([]);
      });
    });

    describe('mongoose-lean-virtuals', () => {
      it('gives rows that are subjects, with their virtuals', async () => {
        const rows = await Post.find().whereOwnedBy(ada).sort('rank').populate('parent').lean({ virtuals: true });
        expect(await ada.flagStatus([rows[0], rows[0].parent])).to.eql([['like'], []]);
        const body = await served(rows);
        expect([ownerNames(body), body[0].shout]).to.eql([['Ada', 'Ada'], 'A']);
      });

      it("adds its virtuals to a Listing's lean items", async () => {
        const items = await ada.flaggedItems('like', Post, { lean: { virtuals: true } });
        expect(items.map(({ shout }: any) => shout)).to.have.members(['A', 'B']);
      });
    });
  });
}

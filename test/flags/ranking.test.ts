import { expect } from 'chai';
import { Schema, Types } from 'mongoose';
import { flagable, ref } from 'mongoose-ties';
import { rejectsWith } from '../support';
import { flagRows, openSite, queriesDuring, type Site, some } from './fixtures';

for (const counters of [false, true]) {
  describe(`flags: mostFlagged() ${counters ? 'with' : 'without'} counters`, () => {
    const LIKES = [1, 4, 0, 2, 3, 2];
    let site: Site;
    let users: any[];
    before(async () => {
      site = await openSite({ counters });
      users = await some(site.User, 5);
      const posts = await some(site.Post, 6, (index) => ({ draft: index === 1, author: users[0]._id }));
      const gone = ref(site.Post, new Types.ObjectId());
      for (const [index, user] of users.entries()) {
        await user.flagMany([gone, ...posts.filter((_, post) => LIKES[post]! > index)], 'like');
      }
      await users[0].flag(posts[2], 'bookmark');
      const old = { flagger_id: { $in: [users[0]._id, users[1]._id] } };
      await flagRows(site.connection).updateMany(old, { $set: { created_at: new Date(1000) } });
    });

    async function top(options?: object, type = 'like', model = site.Post): Promise<string> {
      const ranked = await model.mostFlagged(type, options);
      return ranked.map(({ document, count }: any) => `${document.title}:${count}`).join(' ');
    }

    it('ranks stored documents that have flags, the higher id first among equals', async () => {
      expect(await top()).to.equal('1:4 4:3 5:2 3:2 0:1');
      expect([await top({}, 'bookmark'), await top({}, 'follow')]).to.deep.equal(['2:1', '']);
    });

    it('takes min and limit', async () => {
      expect([await top({ min: 3 }), await top({ limit: 1 })]).to.deep.equal(['1:4 4:3', '1:4']);
      expect(await top({ min: 0 })).to.equal(await top());
    });

    it('counts only the flags at or after since', async () => {
      for (const since of [new Date(1001), 1001, '1970-01-02']) expect(await top({ since })).to.equal('1:2 4:1');
      expect(await top({ since: 1000 })).to.equal(await top());
    });

    it('applies where before the limit', async () => {
      expect(await top({ where: { draft: false }, limit: 2 })).to.equal('4:3 5:2');
      expect(await top({ where: { title: '0' }, limit: 1 })).to.equal('0:1');
    });

    it('selects, populates and gives lean results', async () => {
      const [first] = await site.Post.mostFlagged('like', { select: 'author', populate: 'author', lean: true });
      expect(first.document).to.have.all.keys('_id', 'author');
      expect([first.count, first.document.author.name]).to.deep.equal([4, '0']);
    });

    it(`reads ${counters ? 'no flag' : 'the flags once'}, in two queries`, async () => {
      const sent = await queriesDuring(site.connection, () => top());
      expect(sent.map(({ collection }) => collection)).to.deep.equal([counters ? 'posts' : 'ties_flags', 'posts']);
    });

    it('gives ten of those that hooks do not hide, and keeps to a discriminator', async () => {
      const schema = new Schema({ title: String, hidden: Boolean }).plugin(flagable, { counters });
      schema.pre('find', function () {
        this.where({ hidden: { $ne: true } }).sort('title');
      });
      const Note = site.connection.model('Note', schema);
      const Memo = Note.discriminator('Memo', new Schema({}));
      const notes = [...(await some(Memo, 1)), ...(await some(Note, 30, (index) => ({ hidden: index > 11 })))];
      await users[0].flagMany(notes, 'like');
      expect(await top({}, 'like', Note)).to.equal('11:1 10:1 9:1 8:1 7:1 6:1 5:1 4:1 3:1 2:1');
      expect(await top({ limit: 1 }, 'like', Memo)).to.equal('0:1');
    });

    it('refuses bad options', async () => {
      for (const options of [{ min: -1 }, { min: {} }, { limit: 0 }, { since: 'last week' }, { since: null }]) {
        await rejectsWith(top(options), 'INVALID_INPUT');
      }
      await rejectsWith(top({ limit: 1001 }), 'LIMIT_EXCEEDED');
      await rejectsWith(top({ max: 1 }), 'INVALID_SETUP');
    });
  });
}

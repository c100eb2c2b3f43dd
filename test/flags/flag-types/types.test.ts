import { expect } from 'chai';
import { createConnection, Schema } from 'mongoose';
import { canFlag, Flag, flagable, type FlagFacade, ref } from 'mongoose-ties';
import { openConnection, rejectsWith, replicaSet } from '../../support';
import { flagableModel, listen, openSite, type Site, siteOn, some, storedCounters, told } from '../fixtures';

describe('flags: types', () => {
  let site: Site;
  let types: FlagFacade;
  let ada: any, post: any;
  before(async () => {
    site = await openSite({ counters: ['like', 'star'] });
    types = Flag.using(site.connection);
  });
  beforeEach(async () => {
    [ada] = await some(site.User, 1);
    [post] = await some(site.Post, 1);
  });

  function refusesSetup(options: object, message: RegExp): void {
    expect(() => createConnection().model('Refused', new Schema({}).plugin(flagable, options)))
      .to.throw(message)
      .with.property('code', 'INVALID_SETUP');
  }

  it('has six without seeding', async () => {
    expect(await Flag.using(await openConnection()).flagTypes()).to.have.deep.members([
      ...['like', 'follow', 'favorite', 'bookmark'].map((name) => ({ name, group: null, weight: 0 })),
      { name: 'upvote', group: 'vote', weight: 1 },
      { name: 'downvote', group: 'vote', weight: -1 },
    ]);
  });

  describe('in code', () => {
    const moods = [
      { name: 'types_glad', group: 'like', weight: 2 },
      { name: 'types_sad', group: 'like', weight: -0.5 },
    ];

    it('excludes within a group, even one named as a type, and weighs the score', async () => {
      const options = { types: ['like', ...moods], counters: ['types_glad', 'types_sad'] };
      const [story] = await some(flagableModel(site.connection, 'Story', options), 1);
      for (const type of ['like', 'types_glad', 'types_sad']) await ada.flag(story, type);
      expect(await ada.flagStatus([story])).to.deep.equal([['like', 'types_sad']]);
      expect(await storedCounters(story)).to.deep.equal({ types_glad: 0, types_sad: 1, score: -0.5 });
      expect(await types.flagTypes()).to.include.deep.members(moods);
    });

    it('gives a bare name the group that it was declared with anywhere in the process', async () => {
      const names = ['types_hot', 'types_cold'];
      new Schema({}).plugin(flagable, { types: names.map((name) => ({ name, group: 'heat' })) });
      const [dish] = await some(flagableModel(site.connection, 'Dish', { types: names }), 1);
      for (const type of names) await ada.flag(dish, type);
      expect(await ada.flagStatus([dish])).to.deep.equal([['types_cold']]);
    });

    it('allows a model only the types that it lists, and writes none of a refused list', async () => {
      const Note = flagableModel(site.connection, 'Note', { types: ['pin'] });
      const [note] = await some(Note, 1);
      await rejectsWith(ada.flag(note, 'like'), 'FLAG_NOT_ALLOWED', /Note.*"like"/);
      await rejectsWith(ada.toggleFlag(note, 'like'), 'FLAG_NOT_ALLOWED');
      await rejectsWith(Flag.flag(ada, ref(Note, note.id), 'like'), 'FLAG_NOT_ALLOWED');
      await rejectsWith(ada.flagMany([post, note], 'like'), 'FLAG_NOT_ALLOWED');
      expect(await ada.flagsGiven()).to.deep.equal([]);
      expect(await ada.flagMany([post, note], 'pin')).to.equal(2);
    });

    it('still removes a type that the model has stopped allowing', async () => {
      await ada.flag(post, 'follow');
      const stricter = siteOn(await openConnection({ dbName: site.connection.name }), { types: ['like'] });
      expect(await Flag.unflag(ref(stricter.User, ada.id), ref(stricter.Post, post.id), 'follow')).to.equal(true);
    });

    it('refuses a flag on oneself only under allowSelf: false', async () => {
      const people = (name: string, options: object) =>
        some(site.connection.model(name, new Schema({}).plugin(canFlag).plugin(flagable, options)), 2);
      const [[vain], [modest, friend]] = await Promise.all([
        people('Vain', {}),
        people('Modest', { allowSelf: false }),
      ]);
      await vain.flag(vain, 'follow');
      await rejectsWith(modest.flag(ref(modest.constructor, modest.id), 'follow'), 'FLAG_NOT_ALLOWED');
      await rejectsWith(modest.flagMany([friend, modest], 'follow'), 'FLAG_NOT_ALLOWED');
      expect(await modest.flagMany([friend], 'follow')).to.equal(1);
    });

    it('refuses declarations that disagree', () => {
      for (let time = 0; time < 2; time++) new Schema({}).plugin(flagable, { types: moods });
      refusesSetup({ types: [{ name: 'types_glad', group: 'like', weight: 3 }] }, /types_glad/);
      refusesSetup({ types: [{ name: 'types_glad', weight: 2 }] }, /types_glad/);
      refusesSetup({ types: [{ name: 'like', weight: 1 }] }, /"like"/);
    });

    it('refuses bad options', () => {
      for (const name of ['a.b', '$a', '__proto__']) {
        for (const options of [{ types: [name] }, { types: [{ name }] }, { counters: [name] }]) {
          refusesSetup(options, /cannot name a flag type/);
        }
      }
      refusesSetup({ types: 'like' }, /"types"/);
      refusesSetup({ types: [{ group: 'a' }] }, /must be text/);
      refusesSetup({ types: [{ name: 'a', weight: NaN }] }, /"weight"/);
      refusesSetup({ types: [{ name: 'a', colour: 'red' }] }, /"colour"/);
      refusesSetup({ types: ['like'], counters: ['follow'] }, /"follow"/);
      refusesSetup({ allowSelf: 'no' }, /"allowSelf"/);
      refusesSetup({ counter: true }, /"counter"/);
    });

    it('cannot be changed or removed while running', async () => {
      flagableModel(site.connection, 'Poem', { types: moods });
      for (const name of ['like', 'upvote', 'types_glad']) {
        await rejectsWith(types.addFlagType(name, { weight: 7 }), 'IN_USE');
        await rejectsWith(types.removeFlagType(name, { force: true }), 'IN_USE');
      }
      expect(await types.addFlagType('like')).to.deep.equal({ name: 'like', group: null, weight: 0 });
    });
  });

  describe('added while running', () => {
    it('works at once, and only in its own database', async () => {
      await rejectsWith(ada.flag(post, 'report'), 'UNKNOWN_FLAG_TYPE');
      const added = await Promise.all([types.addFlagType('report'), types.addFlagType('report')]);
      expect(added).to.deep.equal(Array(2).fill({ name: 'report', group: null, weight: 0 }));
      await ada.flag(post, 'report');
      expect(await types.flagTypes()).to.deep.include(added[0]);
      expect(await Flag.using(await openConnection()).flagTypes()).to.have.length(6);
    });

    it('changes until a flag uses it', async () => {
      await types.addFlagType('abstain');
      await ada.unflag(post, 'abstain');
      await types.addFlagType('abstain', { group: 'vote' });
      for (const type of ['upvote', 'abstain']) await ada.flag(post, type);
      expect(await ada.flagStatus([post])).to.deep.equal([['abstain']]);
      await rejectsWith(types.addFlagType('abstain'), 'IN_USE');
      await rejectsWith(types.addFlagType('abstain', { group: 'vote', weight: 1 }), 'IN_USE');
      await types.addFlagType('abstain', { group: 'vote' });
    });

    it('is removed with its flags only by force, which corrects counters', async () => {
      await types.addFlagType('star', { weight: 5 });
      await Promise.all([ada.flag(post, 'star'), ada.flag(post, 'like')]);
      expect(await storedCounters(post)).to.deep.equal({ like: 1, star: 1, score: 5 });
      await rejectsWith(types.removeFlagType('star'), 'IN_USE', /force/);
      const heard = listen();
      expect(await types.removeFlagType('star', { force: true })).to.equal(true);
      expect(await storedCounters(post)).to.deep.equal({ like: 1, star: 0, score: 0 });
      expect(told(heard)).to.deep.equal(['unflagged star']);
      expect(await types.removeFlagType('star')).to.equal(false);
      await rejectsWith(ada.flag(post, 'star'), 'UNKNOWN_FLAG_TYPE');
    });

    it('holds at once when another connection adds or removes it', async () => {
      const elsewhere = Flag.using(await openConnection({ dbName: site.connection.name }));
      await rejectsWith(ada.flag(post, 'cheer'), 'UNKNOWN_FLAG_TYPE');
      await elsewhere.addFlagType('cheer');
      await ada.flag(post, 'cheer');
      await elsewhere.removeFlagType('cheer', { force: true });
      await rejectsWith(ada.flag(post, 'cheer'), 'UNKNOWN_FLAG_TYPE');
    });

    it('is found at once when another process has stored it', async () => {
      await rejectsWith(ada.flag(post, 'veto'), 'UNKNOWN_FLAG_TYPE');
      await site.connection.db!.collection<any>('ties_flag_types').insertOne({ _id: 'veto', group: 'vote', weight: 0 });
      for (const type of ['upvote', 'veto']) await ada.flag(post, type);
      expect(await ada.flagStatus([post])).to.deep.equal([['veto']]);
    });

    it('refuses bad names and options', async () => {
      const before = await types.flagTypes();
      for (const name of ['a.b', '$a', '__proto__', '', { $ne: 1 }]) {
        await rejectsWith(types.addFlagType(name as string), 'INVALID_INPUT');
      }
      for (const options of [{ weight: '1' }, { weight: Infinity }, { group: '' }, { colour: 'red' }]) {
        await rejectsWith(types.addFlagType('fine', options as object), 'INVALID_SETUP');
      }
      await rejectsWith(types.addFlagType('x'.repeat(129)), 'LIMIT_EXCEEDED');
      await rejectsWith(types.removeFlagType({ $ne: 1 } as any, { force: true }), 'INVALID_INPUT');
      expect(await types.flagTypes()).to.deep.equal(before);
    });
  });

  if (replicaSet) {
    describe('in a transaction', () => {
      async function aborting(work: (options: { session: any }) => Promise<void>): Promise<void> {
        const session = await site.connection.startSession();
        session.startTransaction();
        await work({ session }).finally(() => session.endSession());
      }

      it('is usable there at once, and gone after an abort', async () => {
        await aborting(async (options) => {
          await types.addFlagType('wink', options);
          await ada.flag(post, 'wink', options);
          await rejectsWith(ada.flag(post, 'wink'), 'UNKNOWN_FLAG_TYPE');
        });
        await rejectsWith(ada.flag(post, 'wink'), 'UNKNOWN_FLAG_TYPE');
      });

      it('has the group that the transaction gave it', async () => {
        await types.addFlagType('shrug');
        await site.connection.transaction(async (session) => {
          await types.addFlagType('shrug', { group: 'vote', session });
          await ada.flag(post, 'shrug', { session });
        });
        await ada.flag(post, 'upvote');
        expect(await ada.flagStatus([post])).to.deep.equal([['upvote']]);
      });

      it('is unknown once the transaction has removed it, and back after an abort', async () => {
        await types.addFlagType('nod');
        await ada.flag(post, 'nod');
        await aborting(async (options) => {
          await types.removeFlagType('nod', { ...options, force: true });
          await rejectsWith(ada.flag(post, 'nod', options), 'UNKNOWN_FLAG_TYPE');
        });
        expect(await ada.unflag(post, 'nod')).to.equal(true);
      });
    });
  }
});

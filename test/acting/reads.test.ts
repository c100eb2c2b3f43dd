import { Readable } from 'node:stream';
import { expect } from 'chai';
import { actAs, hasPolicy, Owner, policy, rule } from 'mongoose-ties';
import { commandsDuring, configureForTest } from '../support';
import {
  anyone,
  author,
  AUTHOR,
  cannotBeJudged,
  type Company,
  hr,
  likeable,
  namesOf,
  ObjectId,
  openCompany,
  ownable,
  refused,
  rowsOf,
  schemaOf,
  subschema,
  threeNotes,
} from './fixtures';

describe("an actor's reads", () => {
  let company: Company;
  let ada: any, bob: any, Note: any, notes: any[];
  before(async () => {
    company = await openCompany();
    ({ ada, bob } = company);
    Note = company.notes({}, { rules: { review: rule.where({ name: 'secret' }) } }, (schema) =>
      likeable(ownable(schema)),
    );
    notes = await threeNotes(Note, company);
  });

  it('give only what she may view, in every way of reading', async () => {
    await bob.flagMany(notes, 'like');
    await Owner.giveMany(bob, notes);
    const lists: Record<string, () => any> = {
      find: () => Note.find(),
      lean: () => Note.find().lean(),
      'an $or of her own': () => Note.find({ $or: [{ name: 'secret' }, { name: { $ne: 'secret' } }] }),
      'without middleware': () => Note.find().setOptions({ middleware: false }),
      cursor: () => Readable.from(Note.find().cursor({ batchSize: 1 })).toArray(),
      stream: () => Note.find().cursor().toArray(),
      'for await': () => Readable.from(Note.find()).toArray(),
      distinct: async () => (await Note.distinct('name')).map((name: string) => ({ name })),
      Listing: () => bob.flaggedItems('like', Note),
      ownables: () => bob.ownables(),
      mostFlagged: async () => (await Note.mostFlagged('like')).map(({ document }: any) => document),
      'records of ties': async () =>
        (await bob.flagsGiven().populate('target')).flatMap(({ target }: any) => target ?? []),
    };
    for (const [way, list] of Object.entries(lists))
      expect(namesOf(await actAs(ada, list)), way).to.eql(['hers', 'public']);
    await actAs(ada, async () => {
      expect([await Note.countDocuments(), await Note.estimatedDocumentCount()]).to.eql([2, 2]);
      expect([await Note.findById(notes[2]), await Note.exists({ name: 'secret' })]).to.eql([null, null]);
    });
    expect(await actAs(company.root, () => Note.estimatedDocumentCount())).to.equal(3);
  });

  it('hold after a hook has replaced the filter', async () => {
    const Memo = company.notes({}, {}, (schema) =>
      schema.pre('find', function (this: any) {
        this.setQuery({});
      }),
    );
    await threeNotes(Memo, company);
    expect(namesOf(await actAs(ada, () => Memo.find({ name: 'hers' })))).to.eql(['hers', 'public']);
  });

  it('go by the action of her own accessibleBy, and are never widened by naming someone else', async () => {
    await actAs(ada, async () => {
      expect(namesOf(await Note.find().accessibleBy(ada, 'review'))).to.eql(['secret']);
      expect(namesOf(await Note.find().accessibleBy(bob))).to.eql(['public']);
      expect(namesOf(await Note.find().accessibleBy(company.root, 'review'))).to.eql(['hers', 'public']);
    });
  });

  it('are refused where they cannot be judged', async () => {
    const Blind = company.model({}, { rules: { update: anyone } });
    const card = subschema({ pin: String }).plugin(
      hasPolicy,
      policy({ rules: { view: anyone }, fields: { pin: { view: hr } } }),
    );
    const Wallet = company.connection.model('Wallet', schemaOf({ card }));
    await actAs(ada, async () => {
      await cannotBeJudged(Note, () => Note.find().explain());
      await cannotBeJudged(Note, () => Note.findOne().explain());
      await cannotBeJudged(Note, () => Note.watch());
      await cannotBeJudged(Blind, () => Blind.find());
      await cannotBeJudged(Wallet, () => Wallet.find());
    });
  });

  describe('of children', () => {
    let Issue: any, Comment: any, issue: any;
    before(async () => {
      Comment = company.model({ issue: ObjectId }, { rules: { view: rule.owner() } }, ownable);
      Issue = company.model(
        { pinned: [{ type: ObjectId, ref: Comment.modelName }] },
        { rules: { view: anyone, update: anyone } },
        (schema) => {
          const join = { ref: Comment.modelName, localField: '_id', foreignField: 'issue' };
          schema.virtual('comments', join);
          schema.virtual('count', { ...join, count: true });
        },
      );
      issue = new Issue();
      const comments = await Comment.create([
        { name: 'hers', issue },
        { name: 'his', issue },
      ]);
      await issue.set({ pinned: comments }).save();
      const others = await Comment.insertMany(Array.from({ length: 30 }, () => ({})));
      await Owner.giveMany(ada, [comments[0], ...others]);
    });

    it('judge only the children that a populate names, however many others she may view', async () => {
      configureForTest({ limits: { ids: 10 } });
      const sent = await commandsDuring(company.connection, async () => {
        const found = await actAs(ada, () => Issue.findOne().populate('pinned comments count'));
        expect([namesOf(found.pinned), namesOf(found.comments), found.count]).to.eql([['hers'], ['hers'], 1]);
      });
      const ofOwners = sent.filter(({ collection }) => collection === 'ties_ownerships');
      expect(ofOwners).to.have.length(3);
      for (const { command } of ofOwners) expect(JSON.stringify(command)).to.include(String(issue.pinned[1]._id));
    });

    it('judge only the matches of a filter, once all of hers are too many to list', async () => {
      configureForTest({ limits: { ids: 10 } });
      expect(namesOf(await actAs(ada, () => Comment.find({ issue })))).to.eql(['hers']);
      await refused(Comment, () => actAs(ada, () => Comment.find()), 'LIMIT_EXCEEDED');
    });

    it('do not let a save drop a child that populate has left out', async () => {
      await actAs(ada, async () => {
        const found = await Issue.findOne().populate('pinned');
        found.pinned = found.pinned.filter(({ name }: any) => name !== 'hers');
        expect(await refused(Issue, () => found.save())).to.eql(['pinned']);
      });
    });
  });

  describe('on a base model whose discriminators have policies', () => {
    let Event: any, Meeting: any;
    before(async () => {
      Event = company.connection.model('Event', schemaOf({}));
      const rules = {
        view: rule.anyOf(author, rule.where({ name: 'shared' })),
        create: author,
        update: author,
        delete: author,
      };
      Meeting = Event.discriminator(
        'Meeting',
        schemaOf({ ...AUTHOR, minutes: String }).plugin(
          hasPolicy,
          policy({ rules, fields: { minutes: { view: author } } }),
        ),
      );
      await Event.create({ name: 'plain' });
      await Meeting.create([
        { name: 'hers', author: ada, minutes: 'a' },
        { name: 'his', author: bob },
        { name: 'shared', author: bob, minutes: 'b' },
      ]);
    });

    it('judge the rows of each by its own', async () => {
      await actAs(ada, async () => {
        for (const found of [await Event.find().sort('name'), await Event.aggregate([{ $sort: { name: 1 } }])])
          expect(found.map(({ name, minutes }: any) => [name, minutes])).to.eql([
            ['hers', 'a'],
            ['plain', undefined],
            ['shared', undefined],
          ]);
      });
    });

    it('judge writes through the base too', async () => {
      const his = await Meeting.findOne({ name: 'his' });
      await actAs(ada, async () => {
        await refused(Event, () => Event.deleteMany({}));
        await refused(Event, () => Event.updateMany({}, { name: 'x' }));
        await refused(Event, () => Event.insertMany([{ __t: 'Meeting', author: bob._id }], { lean: true }));
        await refused(Event, () => Event.create({ __t: 'Meeting', author: bob }));
        await cannotBeJudged(Event, () => new Event().set('__t', 'Meeting').save());
        await cannotBeJudged(Event, () => Event.replaceOne({ name: 'hers' }, { name: 'free' }));
        const posing = Event.hydrate({ _id: his._id }).set('name', 'taken');
        expect(await posing.save().catch(({ name }: Error) => name)).to.equal('DocumentNotFoundError');
        await Event.updateMany({ name: { $in: ['plain', 'hers', 'his'] } }, { name: 'new' });
      });
      expect(namesOf(await rowsOf(Event))).to.eql(['his', 'new', 'new', 'shared']);
    });
  });
});

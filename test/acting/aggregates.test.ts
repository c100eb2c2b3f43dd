import { Readable } from 'node:stream';
import { expect } from 'chai';
import { actAs } from 'mongoose-ties';
import {
  author,
  cannotBeJudged,
  type Company,
  hr,
  namesOf,
  ObjectId,
  openCompany,
  refused,
  threeNotes,
} from './fixtures';

describe("an actor's aggregation", () => {
  let company: Company;
  let ada: any, User: any, Note: any, from: string;
  before(async () => {
    company = await openCompany();
    ({ ada, User } = company);
    Note = company.notes(
      { price: Number, memo: String, at: [Number] },
      { fields: { price: { view: author }, memo: { view: hr } } },
    );
    from = Note.collection.name;
    await threeNotes(Note, company, { price: 5, memo: 'SECRET', at: [0, 0] });
    await Note.collection.createIndexes([
      { key: { name: 'text' }, default_language: 'none' },
      { key: { at: '2dsphere' } },
    ]);
  });
  const run = (Model: any, pipeline: object[]): Promise<any[]> => actAs(ada, () => Model.aggregate(pipeline));
  const prices = (rows: any[]) => rows.map(({ name, price, memo }) => [name, price, memo]).sort();
  const VISIBLE = [
    ['hers', 5, undefined],
    ['public', undefined, undefined],
  ];

  it('reads only what she may view, wherever it starts to read a collection', async () => {
    const unwrapped = [{ $unwind: '$notes' }, { $replaceWith: '$notes' }];
    const join = { $lookup: { from, localField: '_id', foreignField: 'author', as: 'notes' } };
    const pipelines: Record<string, [any, object[]]> = {
      'its own': [Note, [{ $match: {} }]],
      'a $project': [Note, [{ $project: { name: 1, price: 1, memo: 1 } }]],
      'a $facet': [Note, [{ $facet: { notes: [{ $skip: 0 }] } }, ...unwrapped]],
      $lookup: [User, [join, ...unwrapped]],
      '$lookup with a pipeline': [
        User,
        [
          {
            $lookup: {
              from,
              let: { id: '$_id' },
              pipeline: [{ $match: { $expr: { $eq: ['$author', '$$id'] } } }],
              as: 'notes',
            },
          },
          ...unwrapped,
        ],
      ],
      $unionWith: [User, [{ $match: { name: 'nobody' } }, { $unionWith: from }]],
      'at depth': [
        User,
        [
          {
            $facet: {
              notes: [
                { $limit: 1 },
                { $lookup: { from: 'users', pipeline: [join, ...unwrapped], as: 'notes' } },
                ...unwrapped,
              ],
            },
          },
          ...unwrapped,
        ],
      ],
    };
    for (const [where, [Model, pipeline]] of Object.entries(pipelines)) {
      const rows = await run(Model, pipeline);
      expect(prices(rows), where).to.eql(VISIBLE);
      expect(JSON.stringify(rows), where).not.to.include('ties_');
    }
    expect(prices(await actAs(ada, () => Readable.from(Note.aggregate([{ $match: {} }])).toArray()))).to.eql(VISIBLE);
    expect(prices(await actAs(ada, () => Note.aggregate([{ $match: {} }], { middleware: false })))).to.eql(VISIBLE);
  });

  it('keeps a stage first that has to be', async () => {
    expect(prices(await run(Note, [{ $match: { $text: { $search: 'hers public secret' } } }]))).to.eql(VISIBLE);
    const near = { $geoNear: { near: { type: 'Point', coordinates: [0, 0] }, distanceField: 'far' } };
    expect(prices(await run(Note, [near]))).to.eql(VISIBLE);
    const scored = await run(Note, [
      { $match: { $text: { $search: 'public' } } },
      { $set: { score: { $meta: 'textScore' } } },
    ]);
    expect(scored[0].score).to.be.above(0);
  });

  it('reads a hidden field only on the records where she may view it', async () => {
    const total = { $group: { _id: null, total: { $sum: '$price' }, count: { $sum: 1 } } };
    expect(await run(Note, [total])).to.eql([{ _id: null, total: 5, count: 1 }]);
    expect(await run(Note, [{ $count: 'all' }])).to.eql([{ all: 2 }]);
    expect(namesOf(await run(Note, [{ $sort: { price: 1 } }]))).to.eql(['hers']);
    const first = { $group: { _id: null, all: { $topN: { n: 9, sortBy: { price: 1 }, output: '$name' } } } };
    expect(await run(Note, [first])).to.eql([{ _id: null, all: ['hers'] }]);
    const joined = [{ $lookup: { from, localField: '_id', foreignField: 'author', as: 'note' } }, { $unwind: '$note' }];
    expect(namesOf(await run(User, [...joined, { $sort: { 'note.price': 1 } }]))).to.eql(['Ada']);
  });

  it('is refused for a field that her grants rule out', async () => {
    const pipelines: [any, object[]][] = [
      [Note, [{ $project: { text: '$memo' } }]],
      [Note, [{ $group: { _id: null, all: { $push: '$$ROOT' } } }]],
      [User, [{ $lookup: { from, localField: 'name', foreignField: 'memo', as: 'notes' } }]],
      [User, [{ $unionWith: { coll: from, pipeline: [{ $match: { memo: 'SECRET' } }] } }]],
    ];
    for (const [Model, pipeline] of pipelines) expect(await refused(Note, () => run(Model, pipeline))).to.eql(['memo']);
  });

  it('follows a $graphLookup only through what she may view', async () => {
    const Step = company.notes({ next: ObjectId });
    const [hers, open, secret] = await threeNotes(Step, company);
    await hers.updateOne({ next: secret });
    await secret.updateOne({ next: open });
    const graph = {
      from: Step.collection.name,
      startWith: hers._id,
      connectFromField: 'next',
      connectToField: '_id',
      as: 'steps',
    };
    expect(namesOf((await run(User, [{ $limit: 1 }, { $graphLookup: graph }]))[0].steps)).to.eql(['hers']);
    await cannotBeJudged(Note, () => run(User, [{ $graphLookup: { ...graph, from } }]));
  });

  it('is refused where it cannot be judged', async () => {
    const stages = [
      { $out: from },
      { $merge: from },
      { $collStats: { count: {} } },
      { $brandNew: {} },
      { $lookup: { from: 'ties_grants', pipeline: [], as: 'grants' } },
      { $unionWith: { coll: 'users', pipeline: [{ $unionWith: 'nowhere' }] } },
      { $lookup: new Map(Object.entries({ from, pipeline: [], as: 'all' })) },
    ];
    for (const stage of stages) await cannotBeJudged(Note, () => run(Note, [stage]));
    await cannotBeJudged(Note, () => actAs(ada, () => Note.aggregate([{ $match: {} }]).explain()));
    await cannotBeJudged(Note, () => actAs(ada, () => company.connection.aggregate([{ $documents: [{}] }])));
  });

  it('stays as it was built, and can run again for someone else', async () => {
    const aggregation = Note.aggregate([{ $match: {} }]);
    expect(namesOf(await actAs(ada, () => aggregation))).to.eql(['hers', 'public']);
    expect(namesOf(await actAs(company.bob, () => aggregation))).to.eql(['public', 'secret']);
    expect(aggregation.pipeline()).to.eql([{ $match: {} }]);
  });

  it('is judged as its hooks have left it', async () => {
    const Memo = company.notes({}, {}, (schema) =>
      schema.pre('aggregate', function (this: any) {
        this.unionWith(from);
      }),
    );
    expect(prices(await run(Memo, [{ $match: {} }]))).to.eql(VISIBLE);
  });
});

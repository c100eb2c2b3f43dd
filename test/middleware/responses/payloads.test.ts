import { expect } from 'chai';
import fc from 'fast-check';
import { Types } from 'mongoose';
import { attachFlags, attachOwnership } from 'mongoose-ties';
import { useBlog } from './blog';
import { quietApp, serve } from './http';

/** Builds a payload twice: with subjects for the middleware, and with finished objects for plain Express. */
type Recipe = (subject: (index: number) => unknown) => unknown;

class Point {
  constructor(readonly value: unknown) {}
  get inherited(): string {
    return 'not sent';
  }
}

const ODDITIES = [
  undefined,
  Symbol('s'),
  () => 1,
  Object.assign(() => 1, { toJSON: () => 'a function' }),
  new Date(NaN),
  Buffer.from('ab'),
  new Types.ObjectId('0123456789abcdef01234567'),
  Types.Decimal128.fromString('1.50'),
  new Error('e'),
  /x/,
  Object(Symbol('boxed')),
  { toJSON: () => new Date(0) },
  { toJSON: () => undefined },
  { toJSON: 'not a function' },
  { _bsontype: 'pretend', a: 1 },
];

const WRAPPERS: ((value: unknown) => unknown)[] = [
  (value) => new Point(value),
  (value) => Object.freeze({ value }),
  (value) => new Proxy({ value }, {}),
  (value) => Object.assign(Object.create(null), { value }),
  (value) => Object.create({ value }),
  (value) => Object.defineProperty({}, 'value', { get: () => value, enumerable: true }),
  (value) => Object.defineProperty({}, 'value', { value }),
  (value) => ({ toJSON: (key: string) => ({ key, value }) }),
  (value) => Object.assign(Array(3), { 1: value, extra: value }),
  (value) => ({ twice: [value, value] }),
  (value) => new Map([['value', value]]),
];

const anything = fc.anything({
  maxDepth: 2,
  stringUnit: 'binary',
  withBoxedValues: true,
  withDate: true,
  withMap: true,
  withSet: true,
  withNullPrototype: true,
  withSparseArray: true,
  withTypedArray: true,
});
const key = fc.oneof(fc.string(), fc.constantFrom('__proto__', 'constructor', 'toJSON', 'ownership', '_id', '2', '1'));

const { recipe } = fc.letrec<{ recipe: Recipe }>((tie) => ({
  recipe: fc.oneof(
    { maxDepth: 4, depthSize: 'xlarge' },
    fc.nat(5).map<Recipe>((index) => (subject) => subject(index)),
    fc.oneof(anything, fc.constantFrom(...ODDITIES)).map<Recipe>((value) => () => value),
    fc.array(tie('recipe'), { maxLength: 4 }).map<Recipe>((items) => (subject) => items.map((item) => item(subject))),
    fc
      .array(fc.tuple(key, tie('recipe')), { maxLength: 4 })
      .map<Recipe>((pairs) => (subject) => Object.fromEntries(pairs.map(([name, item]) => [name, item(subject)]))),
    fc.tuple(fc.constantFrom(...WRAPPERS), tie('recipe')).map<Recipe>(
      ([wrap, item]) =>
        (subject) =>
          wrap(item(subject)),
    ),
  ),
}));

const settings = fc.record({
  'json spaces': fc.constantFrom(undefined, 2, '--'),
  'json escape': fc.boolean(),
  'json replacer': fc.constantFrom(
    undefined,
    undefined,
    ['value', 'title', 'ownership', 'owner', 'name', 1, 'twice', 'value', 'inherited'],
    (name: string, value: unknown) => (typeof value === 'number' ? `${typeof name} ${name} ${value}` : value),
    (_name: string, value: unknown) => (value instanceof Map ? [...value] : (value ?? 'nothing')),
    function (this: any, name: string, value: unknown) {
      return this[name] instanceof Date ? this[name].getTime() : name === 'title' ? undefined : value;
    },
  ),
});

describe('any payload', () => {
  const blog = useBlog();

  it('is sent byte for byte as plain Express sends it with the keys added by hand', async function () {
    this.timeout(120_000);
    const { Post, post, draft, ada } = blog;
    const flags = { like: { count: 0, flagged: false } };
    const subjects = [post, post.toObject(), await Post.findById(post._id).lean(), draft, draft.toJSON(), ada];
    const finished = subjects.map((subject) => {
      const fields = JSON.parse(JSON.stringify(subject));
      return subject === ada ? fields : { ...fields, ownership: fields._id === post.id ? blog.ownership : null, flags };
    });

    let payload: unknown;
    const app = quietApp().use('/attached', attachOwnership(), attachFlags({ types: ['like'] }));
    const ask = await serve(app.use((req, res) => (req.query.callback ? res.jsonp(payload) : res.json(payload))));
    let completed = 0;

    const property = fc.asyncProperty(recipe, recipe, settings, fc.boolean(), async (one, other, chosen, padded) => {
      for (const [name, value] of Object.entries(chosen)) app.set(name, value);
      const query = padded ? '?callback=show' : '';
      const build: Recipe = (subject) => (padded ? one(subject) : [one(subject), other(subject)]);
      payload = build((index) => finished[index]);
      const plain = await ask({ path: `/plain${query}` });
      payload = build((index) => subjects[index]);
      const attached = await ask({ path: `/attached${query}` });
      expect(attached.status).to.equal(plain.status);
      if (plain.status !== 200) return;
      expect(attached.text).to.equal(plain.text);
      expect(attached).to.deep.equal(plain);
      if (plain.text.includes('"Ada"')) completed++;
    });
    await fc.assert(property, { seed: 20_240_611, numRuns: 300 });
    expect(completed).to.be.above(50);
  });
});

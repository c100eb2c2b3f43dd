import { expect } from 'chai';
import { Schema } from 'mongoose';
import autopopulate from 'mongoose-autopopulate';
import { attachOwnership, Owner, type OwnerFields } from 'mongoose-ties';
import { commandsDuring, configureForTest } from '../../support';
import { define, ObjectId, useBlog } from './blog';
import { sent } from './http';

const hidden = { type: String, select: false };
const part = (paths: object = {}, options = {}): Schema =>
  new Schema({ open: String, key: hidden, ...paths }, { _id: false, ...options });
const stored = { open: 'o', key: 'SECRET' };
const open = { open: 'o' };
// Mongoose refuses a hidden path in a Map's own subdocument, but not one level further down.
const entry = (): Schema => new Schema({ in: part() }, { _id: false });

describe('the owner in a response', () => {
  const blog = useBlog();
  let models = 0;

  /** Each of these models has the virtual `whole`, which makes the library load documents instead of lean rows. */
  function ownerModel(paths: object, ...plugins: ((schema: any) => unknown)[]): any {
    const whole = (schema: Schema): unknown => schema.virtual('whole').get(() => undefined);
    return define(blog.connection, `Keeper${++models}`, paths, [whole, ...plugins], { autoCreate: false });
  }

  async function fieldsOf(owner: any, ownerFields?: OwnerFields): Promise<object> {
    const post = await blog.Post.createOwnedBy(owner, {});
    const { json } = await sent(post, attachOwnership({ ownerFields }));
    expect(json).to.have.nested.property('ownership.owner.id', owner.id, JSON.stringify(json));
    delete json.ownership.owner.id;
    return json.ownership.owner;
  }

  async function expectShown(owner: any, fields: string[], expected: object): Promise<void> {
    expect(await fieldsOf(owner, fields), 'from a lean row').to.deep.equal(expected);
    expect(await fieldsOf(owner, [...fields, 'whole']), 'from a document').to.deep.equal(expected);
  }

  it('has the name by default, and no other field is read', async () => {
    const commands = await commandsDuring(blog.connection, async () => {
      expect(await fieldsOf(blog.ada)).to.deep.equal({ name: 'Ada' });
    });
    expect(commands.find(({ collection }) => collection === 'users')?.command.projection).to.have.keys('_id', 'name');
  });

  it('has the configured fields, unless the middleware names its own', async () => {
    configureForTest({ ownerFields: ['email'] });
    expect(await fieldsOf(blog.ada)).to.deep.equal({ email: 'ada@example.com' });
    expect(await fieldsOf(blog.ada, ['name', 'absent', 'toString'])).to.deep.equal({ name: 'Ada' });
  });

  it('has the fields listed for its model, and none if its model is not listed', async () => {
    expect(await fieldsOf(blog.ada, { User: ['email'], Team: ['name'] })).to.deep.equal({ email: 'ada@example.com' });
    expect(await fieldsOf(blog.ada, { Team: ['name'] })).to.deep.equal({});
  });

  it('has just the named parts of a field', async () => {
    const Keeper = ownerModel({ profile: { city: String, phone: String }, pets: [{ name: String, chip: String }] });
    const owner = await Keeper.create({ profile: { city: 'Oslo', phone: '1' }, pets: [{ name: 'Rex', chip: '2' }] });
    await expectShown(owner, ['profile.city', 'pets.name'], { profile: { city: 'Oslo' }, pets: [{ name: 'Rex' }] });
  });

  describe('never has a select: false path', () => {
    const mapOf = (of: unknown): object => ({ type: Map, of });
    const shapes: Record<string, [path: unknown, value: unknown, shown: unknown]> = {
      'at the top': [hidden, 'SECRET', undefined],
      'that is an array': [{ type: [String], select: false }, ['SECRET'], undefined],
      "that is an array's element": [[hidden], ['SECRET'], undefined],
      'that is the element of an array of arrays': [[[hidden]], [['SECRET']], undefined],
      'that is a subdocument': [{ type: part(), select: false }, stored, undefined],
      'in a nested path': [{ open: String, key: hidden }, stored, open],
      'in a subdocument': [part(), stored, open],
      'in an array of subdocuments': [[part()], [stored], [open]],
      'in an array of arrays': [[[part()]], [[stored]], [[open]]],
      'in a Map': [mapOf(entry()), { a: { in: stored }, 7: { in: stored } }, { a: { in: open }, 7: { in: open } }],
      'in a Map of arrays': [mapOf([part()]), { a: [stored] }, { a: [open] }],
      'in a Map of Maps': [mapOf(mapOf(entry())), { a: { b: { in: stored } } }, { a: { b: { in: open } } }],
      'in an array of Maps': [[mapOf(entry())], [{ a: { in: stored } }], [{ a: { in: open } }]],
      'in a Map in a subdocument': [part({ map: mapOf([part()]) }), { map: { a: [stored] } }, { map: { a: [open] } }],
    };
    for (const [title, [path, value, shown]] of Object.entries(shapes)) {
      it(title, async () => {
        const owner = await ownerModel({ field: path }).create({ field: value });
        await expectShown(owner, ['field'], shown === undefined ? {} : { field: shown });
        const named = ['field.key', 'field.0.key', 'field.a.key', 'field.a.in.key', 'field.map.a.key'];
        expect(JSON.stringify(await fieldsOf(owner, named))).not.to.contain('SECRET');
      });
    }

    it("of an embedded discriminator's", async () => {
      const kinds = (schema: any): void => {
        for (const path of ['one', 'many']) schema.path(path).discriminator('Card', part({ pin: hidden }));
      };
      const base = (): Schema => new Schema({}, { _id: false, discriminatorKey: 'kind' });
      const card = { kind: 'Card', ...stored, pin: 'SECRET' };
      const owner = await ownerModel({ one: base(), many: [base()] }, kinds).create({ one: card, many: [card] });
      await expectShown(owner, ['one', 'many'], { one: { kind: 'Card', ...open }, many: [{ kind: 'Card', ...open }] });
    });

    it("of a discriminator's", async () => {
      const Staff = ownerModel({}).discriminator('Staff', new Schema({ pin: hidden, desk: part() }));
      await expectShown(await Staff.create({ pin: 'SECRET', desk: stored }), ['pin', 'desk'], { desk: open });
    });

    it('through an alias', async () => {
      const paths = { pin: { ...hidden, alias: 'code' }, desks: { type: Map, of: [part()], alias: 'places' } };
      const Clerk = ownerModel({}).discriminator('Clerk', new Schema(paths));
      const owner = await Clerk.create({ pin: 'SECRET', desks: { a: [stored] } });
      expect(await fieldsOf(owner, ['code', 'places'])).to.deep.equal({ places: { a: [open] } });
    });

    it('through a virtual that gives a subdocument', async () => {
      const schema = new Schema({ desks: [part()] });
      schema.virtual('desk').get((_value, _virtual, owner: any) => owner.desks[0]);
      const owner = await ownerModel({})
        .discriminator('Porter', schema)
        .create({ desks: [stored] });
      expect(await fieldsOf(owner, ['desk'])).to.deep.equal({ desk: open });
    });

    it('that a hook selects', async () => {
      const selecting = (schema: any): void =>
        schema.pre('find', function (this: any) {
          this.select('+pin');
        });
      const owner = await ownerModel({ name: String, pin: hidden }, selecting).create({ name: 'Kim', pin: 'SECRET' });
      await expectShown(owner, ['name', 'pin'], { name: 'Kim' });
    });
  });

  it('has no select: false path through a virtual that gives a nested path', async () => {
    const schema = new Schema({ login: { open: String, key: hidden } });
    schema.virtual('account').get((_value, _virtual, owner: any) => owner.login);
    const owner = await ownerModel({}).discriminator('Usher', schema).create({ login: stored });
    expect(await fieldsOf(owner, ['account'])).to.deep.equal({ account: open });
  });

  describe('has only the id of a document that is populated', () => {
    const user = { type: ObjectId, ref: 'User' };
    const populating = (options: object) => (schema: any) =>
      schema.pre('find', function (this: any) {
        this.populate(options);
      });

    it('by autopopulate', async () => {
      const boss = { ...user, autopopulate: true };
      const { id } = blog.ada;
      const values = { boss: id, all: [id], job: { boss: id } };
      const owner = await ownerModel({ boss, all: [boss], job: part({ boss }) }, autopopulate).create(values);
      await expectShown(owner, ['boss', 'all', 'job'], values);
      await expectShown(owner, ['boss.hash'], {});
    });

    it('in a Map', async () => {
      const Keeper = ownerModel({ staff: { type: Map, of: user } }, populating({ path: 'staff.$*' }));
      await expectShown(await Keeper.create({ staff: { a: blog.ada.id } }), ['staff'], { staff: { a: blog.ada.id } });
    });

    it('from a model without a plugin, on a path without a ref', async () => {
      const vault = await ownerModel({ code: String }).create({ code: 'SECRET' });
      const Keeper = ownerModel({ vault: ObjectId }, populating({ path: 'vault', model: vault.constructor }));
      await expectShown(await Keeper.create({ vault: vault.id }), ['vault'], { vault: vault.id });
    });

    for (const lean of [false, true]) {
      it(`into a virtual, ${lean ? 'lean' : 'as a document'}`, async () => {
        const vault = await ownerModel({ code: String }).create({ code: 'SECRET' });
        const virtual = (schema: Schema): unknown =>
          schema.virtual('vaults', { ref: vault.constructor.modelName, localField: 'vault', foreignField: '_id' });
        const Keeper = ownerModel({ vault: ObjectId }, virtual, populating({ path: 'vaults', options: { lean } }));
        expect(await fieldsOf(await Keeper.create({ vault: vault.id }), ['vaults'])).to.deep.equal({
          vaults: [vault.id],
        });
      });
    }
  });

  it('has the virtuals that are named, nested as their names are, and no others', async () => {
    const virtuals = (schema: Schema): void => {
      schema.set('toObject', { virtuals: true }).set('toJSON', { virtuals: true });
      schema.virtual('initial').get((_value, _virtual, owner: any) => owner.name.first[0]);
      schema.virtual('name.full').get((_value, _virtual, { name }: any) => `${name.first} ${name.last}`);
      schema.virtual('token').get(() => 'SECRET');
    };
    const Keeper = ownerModel({ name: { first: String, last: String } }, virtuals);
    const owner = await Keeper.create({ name: { first: 'Kim', last: 'Lee' } });
    expect(await fieldsOf(owner, ['initial', 'name.full', 'name.first'])).to.deep.equal({
      initial: 'K',
      name: { first: 'Kim', full: 'Kim Lee' },
    });
  });

  it("has a discriminator's own list, or else its base's", async () => {
    const Base = ownerModel({ name: String, rank: Number });
    const [Chief, Guest] = ['Chief', 'Guest'].map((name) => Base.discriminator(name, new Schema({})));
    const fields = { [Base.modelName]: ['name'], Chief: ['rank'] };
    expect(await fieldsOf(await Chief.create({ name: 'Kim', rank: 1 }), fields)).to.deep.equal({ rank: 1 });
    expect(await fieldsOf(await Guest.create({ name: 'Lee', rank: 2 }), fields)).to.deep.equal({ name: 'Lee' });
  });

  it('has free-form data as it is stored, whatever its keys', async () => {
    const Keeper = ownerModel({ data: Schema.Types.Mixed, loose: part({}, { strict: false }) });
    const values = { data: { list: [{ _id: 1, a: null }], 5: 'five' }, loose: { valueOf: 1, other: { a: 1 } } };
    const owner = await Keeper.create({});
    await Keeper.collection.updateOne({}, { $set: values });
    expect(await fieldsOf(owner, ['data', 'loose'])).to.deep.equal(values);
  });

  it('gains nothing from a select: true path or a transform, and loads although a hook deselects a field', async () => {
    const meddling = (schema: any): void => {
      for (const option of ['toJSON', 'toObject']) schema.set(option, { transform: () => ({ name: 'SECRET' }) });
      schema.pre('find', function (this: any) {
        this.select('-email');
      });
    };
    const Keeper = ownerModel({ name: String, email: String, always: { type: String, select: true } }, meddling);
    await expectShown(await Keeper.create({ name: 'Kim', email: 'e', always: 'a' }), ['name'], { name: 'Kim' });
  });

  it("is null when the application's hooks hide it", async () => {
    const hiding = (schema: any): void =>
      schema.pre('find', function (this: any) {
        this.where({ deleted: false });
      });
    const post = await blog.Post.createOwnedBy(await ownerModel({ deleted: Boolean }, hiding).create({}), {});
    expect((await sent(post, attachOwnership())).json.ownership.owner).to.equal(null);
  });

  it('is as brief in the records of a history', async () => {
    const { json } = await sent(await Owner.history(blog.post), attachOwnership());
    expect(json[0].owner).to.deep.equal({ id: blog.ada.id, name: 'Ada' });
  });
});

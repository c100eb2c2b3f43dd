import { expect } from 'chai';
import { Schema } from 'mongoose';
import { isOwnable, Owner } from 'mongoose-ties';
import { failCommand, type Failure, rejectsWith } from '../support';
import { FATAL, hear, pastOwners, reportedErrors, World } from './fixtures';

describe('createOwnedBy()', () => {
  const world = new World();
  let Page: any, ada: any, bob: any;

  before(async () => {
    const schema = new Schema({ name: { type: String, required: true, unique: true } }).plugin(isOwnable);
    for (const when of ['pre', 'post'] as const) {
      (schema[when] as any)('save', function (this: any) {
        if (this.name === when) throw Object.assign(new Error('The hook refuses.'), { code: 'HOOK' });
      });
    }
    Page = await world.model('Page', schema);
  });

  beforeEach(async () => {
    [[ada, bob]] = await Promise.all([world.users('ada', 'bob'), Page.deleteMany()]);
  });

  async function expectNothingLeft(): Promise<void> {
    expect(await Page.countDocuments()).to.equal(0);
    expect(await world.rows.countDocuments({ ownable_type: 'Page' })).to.equal(0);
  }

  it('saves a document, gives it and announces that', async () => {
    const heard = hear();
    const page = await Page.createOwnedBy(ada, { name: 'home' }, { by: bob, meta: 'import' });
    expect(page).to.be.instanceOf(Page).and.include({ name: 'home', isNew: false });
    expect(await Page.find().whereOwnedBy(ada).distinct('name')).to.deep.equal(['home']);
    expect(heard.map(({ name }) => name)).to.deep.equal(['ownershipAssigned']);
    expect(heard[0].record).to.deep.include({ ownable_id: page._id, by_id: bob._id, meta: 'import' });
  });

  it('leaves nothing when validation fails', async () => {
    const error = await Page.createOwnedBy(ada, {}).catch((reason: unknown) => reason);
    expect(error).to.include({ name: 'ValidationError' });
    await expectNothingLeft();
  });

  for (const when of ['pre', 'post']) {
    it(`leaves nothing when a ${when} save hook throws`, async () => {
      await rejectsWith(Page.createOwnedBy(ada, { name: when }), 'HOOK');
      await expectNothingLeft();
    });
  }

  const failures: Record<string, Omit<Failure, 'failCommands'>> = {
    'is refused': { errorCode: FATAL },
    'is carried out but not confirmed': { writeConcernError: { code: FATAL, errmsg: 'Not confirmed.' } },
  };

  for (const command of ['insert', 'findAndModify']) {
    for (const [how, failure] of Object.entries(failures)) {
      it(`leaves nothing when its ${command} ${how}`, async () => {
        const heard = hear();
        await failCommand(world.connection, { failCommands: [command], ...failure }, () =>
          rejectsWith(Page.createOwnedBy(ada, { name: 'home' }), FATAL),
        );
        await expectNothingLeft();
        expect(heard).to.be.empty;
      });
    }
  }

  it('leaves alone the document that it collides with', async () => {
    const page = await Page.createOwnedBy(ada, { name: 'home' });
    await rejectsWith(Page.createOwnedBy(bob, { name: 'home' }), 11000);
    await rejectsWith(Page.createOwnedBy(bob, { _id: page._id, name: 'other' }), 11000);
    await rejectsWith(Page.createOwnedBy(bob, { _id: page._id, name: 'pre' }), 'HOOK');
    await failCommand(world.connection, { failCommands: ['insert'], errorCode: FATAL }, () =>
      rejectsWith(Page.createOwnedBy(bob, page.toObject()), FATAL),
    );
    expect(await Page.distinct('_id')).to.deep.equal([page._id]);
    expect(await pastOwners(page)).to.deep.equal(['ada']);
  });

  it('leaves alone the document whose id a default or a hook repeats', async () => {
    const { _id } = await world.post();
    const byDefault = new Schema({ _id: { type: Schema.Types.ObjectId, default: () => _id } });
    const byHook = new Schema({}).pre('save', function () {
      this._id = _id;
    });
    for (const [name, schema] of Object.entries({ byDefault, byHook })) {
      const model = await world.model(name, (schema as Schema).plugin(isOwnable));
      const first = await model.createOwnedBy(ada);
      await rejectsWith(model.createOwnedBy(bob), 11000);
      await failCommand(world.connection, { failCommands: ['insert'], errorCode: FATAL }, () =>
        rejectsWith(model.createOwnedBy(bob), FATAL),
      );
      expect([await model.countDocuments(), await pastOwners(first)]).to.deep.equal([1, ['ada']]);
    }
  });

  it('throws the first failure and reports the second when it cannot undo', async () => {
    const reported = reportedErrors();
    const failure: Failure = { failCommands: ['findAndModify', 'delete'], mode: 'alwaysOn', errorCode: FATAL };
    await failCommand(world.connection, failure, () => rejectsWith(Page.createOwnedBy(ada, { name: 'home' }), FATAL));
    expect(reported).to.have.length(1);
    expect(await Owner.currentOwner(await Page.findOne())).to.equal(null);
  });

  it('refuses fields that are not those of one document', async () => {
    for (const fields of [[{ name: 'home' }], 'home', null, new Page({ name: 'home' })]) {
      await rejectsWith(Page.createOwnedBy(ada, fields), 'INVALID_INPUT', /one document/);
    }
    await expectNothingLeft();
  });
});

import { randomUUID } from 'node:crypto';
import { expect } from 'chai';
import { Schema, Types } from 'mongoose';
import { hasRoles, ref } from 'mongoose-ties';
import { openWorld, type World } from './world';

describe('holders and places', () => {
  let w: World;
  before(async () => {
    w = await openWorld();
  });

  const deletes: Record<string, (model: any, document: any) => Promise<unknown>> = {
    'its document': (_, document) => document.deleteOne(),
    deleteOne: (model, { _id }) => model.deleteOne({ _id }),
    deleteMany: (model, { _id }) => model.deleteMany({ _id }),
    findByIdAndDelete: (model, { _id }) => model.findByIdAndDelete(_id),
    bulkWrite: (model, { _id }) => model.bulkWrite([{ deleteOne: { filter: { _id } } }]),
  };
  for (const [way, remove] of Object.entries(deletes)) {
    it(`gives no access to a new user with the id of one deleted by ${way}`, async () => {
      const [user, other, red, blue] = await Promise.all([w.user(), w.user(), w.team(), w.team()]);
      await Promise.all([
        user.addRole('administrator'),
        user.addRole('editor', { in: red }),
        user.addPermission('pay_bills', { in: blue }),
        other.addRole('editor', { in: red }),
      ]);
      await remove(w.User, user);
      const reborn = await w.User.create({ _id: user._id });
      for (const place of [undefined, red, blue]) expect(await reborn.permissionIds({ in: place })).to.deep.equal([]);
      expect(await other.hasRole('editor', { in: red })).to.equal(true);
    });

    it(`removes the grants in a team deleted by ${way}, and no others`, async () => {
      const [user, red, blue] = await Promise.all([w.user(), w.team(), w.team()]);
      await Promise.all([
        user.addRole('reader'),
        user.addRole('chief', { in: red }),
        user.addPermission('pay_bills', { in: red }),
        user.addRole('editor', { in: blue }),
      ]);
      await remove(w.Team, red);
      expect(await user.permissionIds({ in: await w.Team.create({ _id: red._id }) })).to.deep.equal(['view_posts']);
      expect(await user.hasRole('editor', { in: blue })).to.equal(true);
    });
  }

  const ids: Record<string, [type: unknown, one: unknown, other: unknown]> = {
    ObjectId: [Schema.Types.ObjectId, new Types.ObjectId(), new Types.ObjectId()],
    String: [String, '$ada', '$Ada'],
    Number: [Number, 0, 1],
    UUID: [Schema.Types.UUID, randomUUID(), randomUUID()],
    BigInt: [BigInt, 2n ** 53n + 1n, 2n ** 53n],
  };
  for (const [name, [type, one, other]] of Object.entries(ids)) {
    it(`grants to, grants in, lists and cleans up after documents with ${name} ids`, async () => {
      const Model: any = w.connection.model(
        `${name}Keyed`,
        new Schema({ _id: type as any, n: Number }).plugin(hasRoles),
      );
      const [first, second] = [await Model.create({ _id: one, n: 1 }), await Model.create({ _id: other, n: 2 })];
      await first.addRole('accountant');
      await second.addRole('editor', { in: first });
      expect(await second.addRole('editor', { in: ref(Model, String(one)) })).to.equal(false);

      const loaded = await Model.findOne({ n: 2 });
      expect(await loaded.roleIds({ in: await Model.findOne({ n: 1 }).lean() })).to.deep.equal([
        'authenticated',
        'editor',
        'reader',
      ]);
      expect(await loaded.roleIds({ in: second })).to.deep.equal(['authenticated']);
      expect(await Model.distinct('n').withRole('accountant')).to.deep.equal([1]);
      expect(await Model.distinct('n').withPermission('view_posts', { in: first })).to.deep.equal([2]);

      await first.deleteOne();
      expect(await w.grants.countDocuments({ holder_type: Model.modelName })).to.equal(0);
    });
  }

  it('keeps apart the holders of two models that have one id', async () => {
    const Robot: any = w.connection.model('Robot', new Schema({}).plugin(hasRoles));
    const user = await w.user();
    const robot = await Robot.create({ _id: user._id });
    await user.addRole('chief');
    expect([await robot.hasRole('chief'), await Robot.countDocuments().withRole('chief')]).to.deep.equal([false, 0]);
    await robot.deleteOne();
    expect(await user.hasRole('chief')).to.equal(true);
  });

  it("treats a discriminator's document and its base's as one holder", async () => {
    const Person: any = w.connection.model('Person', new Schema({}).plugin(hasRoles));
    const Staff = Person.discriminator('Staff', new Schema({}));
    const [staff, person] = [await Staff.create({}), await Person.create({})];
    await Promise.all([staff.addRole('editor'), person.addRole('editor')]);
    expect(await Person.countDocuments().withRole('editor')).to.equal(2);
    expect(await Staff.countDocuments().withRole('editor')).to.equal(1);
    await Person.deleteMany({ _id: staff._id });
    expect(await w.grants.distinct('holder_id', { holder_type: 'Person' })).to.deep.equal([person._id]);
  });
});

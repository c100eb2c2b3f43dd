import { randomUUID } from 'node:crypto';
import { expect } from 'chai';
import { mongo, Schema, Types } from 'mongoose';
import { hasOwnables, isOwnable, Owner, ref } from 'mongoose-ties';
import { hear, named, names, pastOwners, reportedErrors, World } from './fixtures';

describe('the values in ownership records', () => {
  const world = new World();

  describe('ids', () => {
    let serial = 0;
    const kinds: Record<string, [unknown, () => unknown, (id: any) => boolean]> = {
      ObjectId: [Schema.Types.ObjectId, () => new Types.ObjectId(), (id) => id instanceof mongo.ObjectId],
      String: [String, () => `$owner_id.${++serial}`, (id) => typeof id === 'string'],
      Number: [Number, () => serial++, (id) => typeof id === 'number'],
      UUID: [Schema.Types.UUID, randomUUID, (id) => id instanceof mongo.UUID],
    };
    const models: Record<string, any> = {};
    const create = (kind: string, name: string): Promise<any> => models[kind].create({ _id: kinds[kind][1](), name });

    before(async () => {
      for (const [kind, [type]] of Object.entries(kinds)) {
        const schema = new Schema({ _id: type as any, name: String }).plugin(hasOwnables).plugin(isOwnable);
        models[kind] = await world.model(`With${kind}`, schema);
      }
    });

    for (const [kind, [, nextId, isNative]] of Object.entries(kinds)) {
      it(`passes a thing whose id is of type ${kind} through owners with ids of every type`, async () => {
        const thing = await create(kind, 'thing');
        const order = Object.keys(kinds);
        for (const name of order) {
          const owner = await create(name, name);
          expect(await owner.giveOwnershipTo(thing)).to.equal(true);
          expect(await owner.giveOwnershipTo(thing)).to.equal(false);
          expect(await owner.owns(thing)).to.equal(true);
          expect(names(await owner.ownables())).to.deep.equal(['thing']);
          expect(names(await models[kind].find().whereOwnedBy(owner))).to.deep.equal(['thing']);
          expect(names(await models[kind].find().whereOwnedBy(owner, { chain: true }))).to.deep.equal(['thing']);
        }
        order.reverse();
        const records = await thing.ownerships().populate('owner');
        expect(names(records.map(({ owner }: any) => owner))).to.deep.equal(order);
        expect(await pastOwners(thing)).to.deep.equal(order);
        expect(names(await thing.owners())).to.deep.equal(order);
        for (const [index, record] of records.entries()) {
          expect(record.ownable_id).to.satisfy(isNative);
          expect(record.owner_id).to.satisfy(kinds[order[index]][2]);
        }
      });

      it(`creates, moves in bulk and cleans up with ${kind} ids, also from text`, async () => {
        const [from, to, id] = [await create(kind, 'from'), await create(kind, 'to'), nextId()];
        const thing = await models[kind].createOwnedBy(from, { _id: id, name: 'thing' });
        const heard = hear();
        expect(await Owner.giveMany(from, [thing, ref(models[kind], String(id))])).to.equal(0);
        expect(await Owner.transferAll(from, to, { by: from })).to.equal(1);
        expect(await Owner.check(to, ref(models[kind], String(id)))).to.equal(true);
        expect(await from.possessions().countDocuments()).to.equal(1);
        await to.deleteOne();
        expect(heard.map(({ name }) => name)).to.deep.equal(['ownershipTransferred', 'ownershipRevoked']);
        expect(heard[0].record.by_id).to.satisfy(isNative);
        await thing.deleteOne();
        expect(await Owner.history(thing)).to.be.empty;
      });
    }

    it('tells apart string ids that differ only in case, under a collation too', async () => {
      const [lower, upper, owner] = await models.String.create(['a', 'A', 'owner'].map((_id) => ({ _id, name: _id })));
      await lower.ownedBy(owner);
      expect(await upper.isOwnedBy(owner)).to.equal(false);
      const found = await models.String.find().collation({ locale: 'en', strength: 2 }).whereOwnedBy(owner);
      expect(names(found)).to.deep.equal(['a']);
    });

    it("records a discriminator's document under its base model", async () => {
      const Asset = await world.model('Asset', named(isOwnable));
      const Car = Asset.discriminator('Car', new Schema({}));
      const [[ada], car] = await Promise.all([world.users('ada'), Car.create({ name: 'car' })]);
      await Asset.createOwnedBy(ada, { name: 'asset' });
      expect(await Owner.give(ada, car)).to.include({ ownable_type: 'Asset' });
      expect(await ada.owns(ref(Asset, car.id))).to.equal(true);
      expect(names(await ada.ownables(Asset))).to.have.members(['asset', 'car']);
      expect(names(await ada.ownables(Car))).to.deep.equal(['car']);
      expect(names(await Car.find().whereOwnedBy(ada))).to.deep.equal(['car']);
    });
  });

  describe('meta', () => {
    const metas: Record<string, unknown> = {
      'a field path': '$owner_id',
      'a variable': '$$REMOVE',
      'an expression': { $add: [1, 2] },
      'an update operator': { $set: { is_current: true }, $unset: { latest: 1 } },
      'nested $-keys and paths': { list: ['$$ROOT', { $literal: '$id' }], deep: { $gt: { $ne: null } } },
      'keys of a database reference': { $id: 1, inner: { $db: 'x' }, last: { $ref: 'posts' } },
      'dotted and empty keys': { 'a.b': 1, '': 2, '.': { '': 3 } },
      "the row's own field names": { _id: 1, id: 2, latest: true, outbox: [{ owner_id: 3 }] },
      'a key named __proto__': JSON.parse('{"__proto__":{"admin":true},"constructor":1}'),
      'an empty object': {},
      'an empty list': [],
      zero: 0,
      false: false,
      'empty text': '',
      'dates and BSON values': {
        at: new Date(5),
        id: new Types.ObjectId(),
        price: Types.Decimal128.fromString('1.10'),
      },
      'the deepest nesting allowed': Array.from({ length: 64 }).reduce((inner) => ({ inner }), 1),
      'the largest size allowed': { note: 'x'.repeat(16_384 - 16) },
    };

    for (const [name, meta] of Object.entries(metas)) {
      it(`keeps ${name} as it is, through every kind of change`, async () => {
        const [[ada, bob], post] = await Promise.all([world.users('ada', 'bob'), world.post()]);
        const reported = reportedErrors();
        await Owner.give(ada, post, { meta });
        await Owner.transfer(ada, bob, post, { meta });
        await Owner.remove(post, { meta });
        await Owner.giveMany(ada, [post], { meta });
        await Owner.transferAll(ada, bob, { meta });
        await Owner.revoke(bob, post, { meta });
        expect(reported).to.deep.equal([]);
        const kept = (await post.ownerships()).map((record: any) => [record.meta, record.ended_meta]);
        expect(kept).to.deep.equal(Array(4).fill([meta, meta]));
      });
    }
  });
});

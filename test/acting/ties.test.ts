import { expect } from 'chai';
import {
  accessFilter,
  actAs,
  asSystem,
  can,
  explain,
  Flag,
  hasRoles,
  Owner,
  permitted,
  permittedFields,
  redact,
  Role,
  rule,
  seed,
} from 'mongoose-ties';
import { throwsSetup } from '../policies/fixtures';
import { configureForTest, rejectsWith } from '../support';
import {
  anyone,
  author,
  type Company,
  likeable,
  namesOf,
  ObjectId,
  openCompany,
  ownable,
  refused,
  schemaOf,
  signedIn,
  threeNotes,
} from './fixtures';

describe('an actor and her ties', () => {
  let company: Company;
  let ada: any, bob: any;
  before(async () => {
    company = await openCompany();
    ({ ada, bob } = company);
  });
  const asAda = (work: () => unknown) => actAs(ada, work);

  describe('flags', () => {
    it('are hers alone to set and clear, on a target that she can reach', async () => {
      const Note = company.notes({}, {}, likeable);
      const [hers, open, secret] = await threeNotes(Note, company);
      await ada.flag(secret, 'bookmark');
      await asAda(async () => {
        await ada.flag(open, 'like');
        expect(await ada.unflag(secret, 'bookmark')).to.equal(true);
        await refused(Note, () => ada.flag(secret, 'like'), 'NOT_FOUND');
        await refused(Note, () => ada.flagMany([hers, secret], 'like'), 'NOT_FOUND');
        await refused(Note, () => ada.toggleFlag(secret, 'like'), 'NOT_FOUND');
        for (const call of ['flag', 'unflag', 'toggleFlag']) await refused(Note, () => bob[call](open, 'like'));
        for (const call of ['flagMany', 'unflagMany']) await refused(Note, () => bob[call]([open], 'like'));
      });
      await refused(Note, () => actAs(null, () => Flag.unflag(ada, open, 'like')), 'UNAUTHENTICATED');
      expect(await ada.flagStatus([hers, open, secret])).to.eql([[], ['like'], []]);
    });

    it('give the rule "flag" their type, beside her context', async () => {
      const flag = rule.when(({ flagType, isOpen }) => isOpen && flagType === 'like');
      const Note = company.notes({}, { rules: { flag } }, likeable);
      const [hers] = await threeNotes(Note, company);
      const set = (type: string) => actAs(ada, () => ada.flag(hers, type), { context: { isOpen: true } });
      expect((await set('like')).type).to.equal('like');
      await refused(Note, () => set('upvote'));
    });
  });

  describe('a change of ownership', () => {
    const CHANGES: Record<string, (thing: any, from: any, to: any) => Promise<unknown>> = {
      give: (thing, _from, to) => Owner.give(to, thing, { by: to }),
      transfer: (thing, from, to) => Owner.transfer(from, to, thing),
      giveMany: (thing, _from, to) => Owner.giveMany(to, [thing]),
      transferAll: (thing, from, to) => Owner.transferAll(from, to, { model: thing.constructor }),
      remove: (thing) => Owner.remove(thing),
      revoke: (thing, from) => Owner.revoke(from, thing),
      takeOwnershipFrom: (thing, from) => from.takeOwnershipFrom(thing),
    };
    for (const [call, change] of Object.entries(CHANGES)) {
      it(`needs the action "transfer", and not just owning it: ${call}`, async () => {
        const [Plain, Giveable] = [{}, { transfer: rule.owner() }].map((rules) =>
          company.model({}, { rules: { view: anyone, ...rules } }, ownable),
        );
        const [plain, giveable] = [await Plain.createOwnedBy(ada), await Giveable.createOwnedBy(ada)];
        await rejectsWith(
          asAda(() => change(plain, ada, bob)),
          'FORBIDDEN',
        );
        await rejectsWith(
          actAs(bob, () => change(giveable, ada, bob)),
          'FORBIDDEN',
        );
        await asAda(() => change(giveable, ada, bob));
        expect([await ada.owns(plain), await ada.owns(giveable)]).to.eql([true, false]);
        const first = (await Owner.history(giveable)).at(-1);
        expect(first?.ended_by_id).to.eql(call === 'takeOwnershipFrom' ? undefined : ada._id);
      });

      it(`holds only while the owner is the one that was judged: ${call}`, async () => {
        const { hana } = company;
        let thing: any = undefined;
        const meanwhile = rule.where(async () => {
          await Owner.give(hana, thing);
          return {};
        });
        thing = await company.model({}, { rules: { view: anyone, transfer: meanwhile } }, ownable).createOwnedBy(ada);
        await asAda(() => change(thing, ada, bob)).catch(({ code }) => expect(code).to.equal('NOT_OWNER'));
        expect(await hana.owns(thing)).to.equal(true);
      });
    }

    it('is open to administer_ownerships, for a receiver other than herself', async () => {
      const clerk = await company.User.create({ name: 'Clerk' });
      await clerk.addRole('clerk');
      const thing = await company.model({}, { rules: { view: anyone } }, ownable).createOwnedBy(ada);
      await rejectsWith(
        actAs(clerk, () => Owner.give(clerk, thing)),
        'FORBIDDEN',
      );
      await actAs(clerk, () => Owner.give(bob, thing));
      expect(await bob.owns(thing)).to.equal(true);
    });
  });

  it('defines no role and no flag type, even as an administrator', async () => {
    const { connection, root } = company;
    const calls = [
      () => Role.using(connection).define({ hr: { permissions: ['write'] } }),
      () => seed({ connection }),
      () => Flag.using(connection).addFlagType('pin'),
    ];
    for (const call of calls) await rejectsWith(actAs(root, call), 'INVALID_SETUP', /asSystem/);
    expect(await company.hana.permissionIds()).to.eql([]);
  });

  describe('her limit', () => {
    let Note: any, notes: any[];
    const only = (...actions: string[]) => ({ limit: (action: string) => actions.includes(action) });
    before(async () => {
      Note = company.notes({}, { rules: { publish: author, transfer: anyone } }, (schema) => likeable(ownable(schema)));
      notes = await threeNotes(Note, company);
    });

    it('refuses every other action, to an administrator too', async () => {
      const { root } = company;
      const [note] = notes;
      const work = async () => {
        expect(await Note.countDocuments()).to.equal(3);
        const writes = [
          () => Note.create({}),
          () => Note.insertMany([{}]),
          () => Note.updateMany({}, { name: 'x' }),
          () => Note.updateMany({}, { name: 'x' }).accessibleBy(root, 'publish'),
          async () => (await Note.findOne()).set('name', 'x').saveAs(root, { action: 'publish' }),
          async () => Note.bulkSave([(await Note.findOne()).set('name', 'x')]),
          () => note.deleteOne(),
          () => root.flag(note, 'like'),
          () => Owner.give(bob, note),
        ];
        for (const write of writes) await refused(Note, write);
        expect([await can(root, 'delete', note), (await explain(root, 'delete', note)).allowed]).to.eql([false, false]);
        expect([await permitted(root, 'delete', notes), await permittedFields(root, 'update', note)]).to.eql([[], []]);
        expect(await Note.countDocuments(await accessFilter(root, 'delete', Note))).to.equal(0);
        expect(await can(ada, 'delete', note)).to.equal(true);
      };
      await actAs(root, work, only('view', 'publish'));
    });

    it('leaves a list empty, unless it gives exactly true', async () => {
      for (const limit of [() => false, () => 'yes'] as any[]) {
        const read = async () => [
          await Note.find(),
          await Note.find().accessibleBy(ada),
          await Note.aggregate([{ $match: {} }]),
          await redact(ada, notes),
        ];
        expect(await actAs(ada, read, { limit })).to.eql([[], [], [], []]);
      }
    });

    it('holds for every actAs inside, also through asSystem', async () => {
      const inner = () => actAs(bob, () => Note.countDocuments(), only('view'));
      expect(await actAs(ada, () => asSystem(inner), only('update'))).to.equal(0);
    });

    it('is asked for the action of the call, and not for those that via follows', async () => {
      const Line = company.model(
        { note: { type: ObjectId, ref: Note.modelName } },
        { rules: { view: rule.via('note', 'update'), update: rule.via('note', 'delete') } },
      );
      await Line.create({ name: 'line', note: notes[0] });
      const asked = new Set();
      const limit = (action: string, Model: any) => Boolean(asked.add(`${action} ${Model === Line}`));
      await actAs(ada, async () => [await Line.find(), await Line.updateOne({}, { name: 'new' })], { limit });
      expect([...asked]).to.eql(['view true', 'update true']);
    });
  });

  it('has her context in her own checks, under their own', async () => {
    const Note = company.model({}, { rules: { view: rule.when(({ mfa, ip }) => mfa === true && ip !== 'far') } });
    const note = await Note.create({ name: 'note' });
    const work = async () => [
      namesOf(await Note.find()),
      await ada.can('view', note),
      await bob.can('view', note),
      await ada.can('view', note, { context: { ip: 'far' } }),
    ];
    expect(await actAs(ada, work, { context: { mfa: true } })).to.eql([['note'], true, false, false]);
  });

  describe('of a model with { guest: true }', () => {
    it('has the role anonymous and what she was granted, but is not signed in', async () => {
      configureForTest({ strict: true });
      const Link: any = company.connection.model('Link', schemaOf({}).plugin(hasRoles, { guest: true }));
      const rules = {
        view: rule.anyOf(signedIn, rule.role('writer', { scopePath: '_id' })),
        browse: rule.role('anonymous'),
      };
      const Doc = company.model({}, { rules });
      const [[link], [shared, other]] = [
        await Link.create([{ name: 'link' }]),
        await Doc.create([{ name: 'shared' }, {}]),
      ];
      await link.addRole('writer', { in: shared });
      expect(namesOf(await actAs(link, () => Doc.find()))).to.eql(['shared']);
      expect(await link.roleIds()).to.eql(['anonymous']);
      const count = (query: any) => query.countDocuments();
      const lists = [
        Link.find().withRole('anonymous'),
        Link.find().withRole('authenticated'),
        Link.find().thatCan('view', other),
        Link.find().thatCan('browse', other),
      ];
      expect(await Promise.all(lists.map(count))).to.eql([1, 0, 0, 1]);
    });

    it('cannot be a discriminator of one that is not', () => {
      throwsSetup(() => company.User.discriminator('Visitor', schemaOf({}).plugin(hasRoles, { guest: true })), /guest/);
    });
  });
});

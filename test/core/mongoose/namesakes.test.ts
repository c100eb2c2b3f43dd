import { expect } from 'chai';
import {
  accessFilter,
  asModel,
  authorize,
  can,
  flagable,
  hasPolicy,
  Owner,
  ref,
  requireOwner,
  standardAuthorPolicy,
} from 'mongoose-ties';
import { served } from '../../compat/main-job';
import { rejectsWith } from '../../support';
import { type Blog, modelOf, openBlog, postSchema } from '../fixtures';

for (const way of ['with the schema', 'without the schema']) {
  describe(`a model that takes another's name for a second collection, ${way}`, () => {
    let blog: Blog, ada: any, Ticket: any, Snapshot: any, ticket: any, snapshot: any;

    before(async () => {
      blog = await openBlog();
      ada = await blog.User.create({ name: 'Ada' });
      Ticket = modelOf(
        blog.connection,
        postSchema().plugin(flagable, { counters: true }).plugin(hasPolicy, standardAuthorPolicy()),
      );
      Snapshot = blog.connection.model(
        Ticket.modelName,
        way === 'with the schema' ? Ticket.schema : undefined,
        'snapshots',
      );
    });

    beforeEach(async () => {
      ticket = await Ticket.createOwnedBy(ada, { title: 'live' });
      await ada.flag(ticket, 'like');
      snapshot = await Snapshot.create({ _id: ticket._id, title: 'old' });
    });

    const DELETES: Record<string, () => unknown> = {
      "a document's deleteOne": () => snapshot.deleteOne(),
      deleteMany: () => Snapshot.deleteMany(),
      findByIdAndDelete: () => Snapshot.findByIdAndDelete(ticket._id),
      bulkWrite: () => Snapshot.bulkWrite([{ deleteOne: { filter: { _id: ticket._id } } }]),
    };
    for (const [name, remove] of Object.entries(DELETES)) {
      it(`leaves the ties of the live document alone in ${name}`, async () => {
        await remove();
        expect(await Snapshot.findById(ticket._id)).to.equal(null);
        expect([await ada.owns(ticket), await ticket.flagCount(), (await Owner.history(ticket)).length]).to.eql([
          true,
          1,
          1,
        ]);
      });
    }

    it('is refused by every call about ties, which says to give it its own name', async () => {
      const row = await Snapshot.findById(ticket._id).lean();
      const before = await Snapshot.find().lean();
      const calls = [
        () => ada.flag(snapshot, 'like'),
        () => ada.owns(row),
        () => ada.owns(snapshot.toObject()),
        () => ada.addRole('administrator', { in: snapshot }),
        () => ada.ownables(Snapshot),
        () => ada.flaggedItems('like', Snapshot),
        () => snapshot.currentOwner(),
        () => Snapshot.find().whereOwnedBy(ada),
        () => Snapshot.find().accessibleBy(ada),
        () => Snapshot.createOwnedBy(ada, {}),
        () => Snapshot.mostFlagged('like'),
        () => Snapshot.recountFlags(),
        () => can(ada, 'view', snapshot),
        () => can(ada, 'create', Snapshot),
        () => accessFilter(ada, 'view', Snapshot),
        () => ref(Snapshot, ticket._id),
        () => asModel(Snapshot, { _id: ticket._id }),
        () => authorize('view', Snapshot),
        () => requireOwner(Snapshot),
      ];
      for (const call of calls) await rejectsWith((async () => call())(), 'INVALID_SETUP', /"snapshots".*its own name/);
      expect(await Snapshot.find().lean()).to.eql(before);
    });

    it("is sent without the live document's owner", async () => {
      const body = await served([ticket, snapshot, await Snapshot.findById(ticket._id).lean()]);
      expect(body.map(({ ownership }: any) => ownership?.owner.name)).to.eql(['Ada', undefined, undefined]);
    });
  });
}

import { expect } from 'chai';
import fc from 'fast-check';
import { permittedFields, redact } from 'mongoose-ties';
import { Oracle } from './oracle';
import { allEnded, inEveryWorld, shown, times } from './runs';
import { oneOf } from './trees';
import { askers, ASKERS, PATHS, RECORDS, typeOf, TYPES } from './worlds';

/** A list of subdocuments without a rule is one path. */
const OWN_PATHS = PATHS.map((path) => (path === 'comments.by' ? 'comments' : path));

const questions = fc.record({
  asker: askers,
  action: oneOf('view', 'view', 'update', 'update', 'create', 'base'),
  name: oneOf(...RECORDS.Folder, ...RECORDS.Doc),
});

inEveryWorld('permittedFields gives the paths that the oracle leaves open', {
  seed: 5,
  inputs: times(12, questions),
  outcomes: ['no path', 'open to view', 'closed to view', 'open to write', 'closed to write'],
  async test(stored, asked, note) {
    const { world, options } = stored;
    await allEnded(
      asked.map(async ({ asker, action, name }) => {
        const [oracle, user] = [new Oracle(world, asker), stored.subject(asker)];
        const about = `${asker}, ${action}, ${name}`;
        const onModel = await permittedFields(user, action, stored.model(typeOf(name)), options);
        const closed = oracle.closedPaths(action, name);
        expect(
          closed.filter((path) => onModel.includes(path)),
          `closed, but open on the model: ${about}`,
        ).to.eql([]);

        const paths = await permittedFields(user, action, stored.subject(name), options);
        if (!oracle.can(action, name)) {
          expect(paths, about).to.eql([]);
          return note('no path');
        }
        expect(
          OWN_PATHS.filter((path) => !paths.includes(path)),
          `left out: ${about}`,
        ).to.eql(closed);
        expect(onModel, `on the model: ${about}`).to.include('name');
        for (const [path, rules] of Object.entries(world.policies[typeOf(name)]!.fields)) {
          if (!rules[action] || path === 'address') continue;
          note(`${closed.includes(path) ? 'closed' : 'open'} to ${action === 'view' ? 'view' : 'write'}`);
        }
      }),
    );
  },
});

inEveryWorld('redact shows what the oracle lets her view', {
  seed: 6,
  inputs: fc.record({ lean: fc.boolean() }),
  outcomes: ['left out', 'shown in part', 'shown whole'],
  async test(stored, { lean }, note) {
    const { world, options } = stored;
    const lists = await Promise.all(TYPES.map((type) => stored.model(type).find().lean(lean)));
    const records = lists.flat();
    await allEnded(
      ASKERS.map(async (asker) => {
        const [oracle, user] = [new Oracle(world, asker), stored.subject(asker)];
        const expected = records.map((record) => {
          const hidden = oracle.closedPaths('view', record.name);
          const isShown = oracle.can('view', record.name);
          note(isShown ? (hidden.length > 0 ? 'shown in part' : 'shown whole') : 'left out');
          return isShown ? shown(record, hidden) : null;
        });
        const copies = await redact(user, records, options);
        expect(
          copies.map((copy) => shown(copy)),
          `a list: ${asker}`,
        ).to.eql(expected.filter(Boolean));
        const one = await redact(user, records[0], options);
        expect(one && shown(one), `one record: ${asker}`).to.eql(expected[0]);
      }),
    );
  },
});

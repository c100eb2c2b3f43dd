import { expect } from 'chai';
import fc from 'fast-check';
import { namesOf } from '../fixtures';
import { canReach, Oracle } from './oracle';
import { allEnded, inEveryWorld, times } from './runs';
import { ACTIONS, callsFunction, oneOf } from './trees';
import { RECORDS, typeOf, USERS } from './worlds';

const questions = fc.record({
  action: oneOf('view', ...ACTIONS),
  name: oneOf(...RECORDS.Folder, ...RECORDS.Doc),
  among: fc.subarray(USERS, { minLength: 1, maxLength: 2 }),
});

inEveryWorld('thatCan gives the users whom the oracle allows', {
  seed: 2,
  inputs: times(10, questions),
  outcomes: ['nobody', 'some', 'everybody'],
  async test(stored, asked, note) {
    const { world, options } = stored;
    await allEnded(
      asked.map(async ({ action, name, among }) => {
        const expected = USERS.filter((user) => new Oracle(world, user).can(action, name));
        const list = async (filter = {}) =>
          namesOf(await stored.model('User').find(filter).thatCan(action, stored.subject(name), options).lean());
        try {
          expect(await list(), `${action}, ${name}`).to.eql(expected);
          expect(await list({ _id: among.map((user) => stored.idOf(user)) }), `${action}, ${name}, of ${among}`).to.eql(
            expected.filter((user) => among.includes(user)),
          );
          note(expected.length === 0 ? 'nobody' : expected.length < USERS.length ? 'some' : 'everybody');
        } catch (error: any) {
          // It cannot call a function for each user, and has to say so where it needs one.
          if (error.code !== 'INVALID_SETUP' || !canReach(world, typeOf(name), action, callsFunction)) throw error;
        }
      }),
    );
  },
});

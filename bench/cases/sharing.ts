import assert from 'node:assert/strict';
import type { Connection } from 'mongoose';
import { allHints } from '../../lib/core/reading-ahead/hints';
import { docId, driveModels, folderId, FOLDERS, grantIn, rootOf, rootOfUser, storeDrive, USERS } from '../drive';
import { PAGE, rivalOn } from '../drive-rival';
import type { Lab } from '../lab';
import type { Contender } from '../measure';
import { formatCount } from '../report';
import { fill, times, userId } from '../sample-rows';

/** A document five folders below the root that the first user's division may view. */
const DEEP_DOC = 400;

const CALLERS = 16;
const CHECKS_BY_EACH = 10;

/** With 25,000 folders, these roots hold 20,627. */
const MOST_ROOTS = [1, 2, 3, 4, 5, 6, 8, 9];

const TARGETS = {
  loopback: { check: 0.6, firstCheck: 1.2, page: 0.75, people: 1 },
  delayed: { check: 0.3, firstCheck: 0.8, page: 0.4, people: 0.7 },
};

/** Two questions for each user, about documents from all over the drive. She may view the first, and not the second. */
function variedQuestions(docs: number): { user: number; doc: number }[] {
  return times(USERS * 2, (index) => {
    const [user, isAllowed] = [(Math.floor(index / 2) * 37) % USERS, index % 2 === 0];
    let doc = (index * 7919) % docs;
    while ((rootOf(doc % FOLDERS) === rootOfUser(user)) !== isAllowed) doc = (doc + 101) % docs;
    return { user, doc };
  });
}

/** A contender that goes round the questions. Its commands are counted for a document at the deepest level. */
async function askingInTurn<Question>(
  name: string,
  questions: readonly Question[],
  deepest: Question,
  check: (question: Question) => Promise<boolean>,
): Promise<Contender<boolean>> {
  for (const [index, question] of questions.entries())
    assert.equal(await check(question), index % 2 === 0, `${name} is wrong about question ${String(index)}.`);
  let asked = 0;
  const run = async (): Promise<boolean> => {
    const index = asked++ % questions.length;
    return (await check(questions[index] as Question)) === (index % 2 === 0);
  };
  return { name, run, typical: () => check(deepest) };
}

function withoutHints({ name, run, typical }: Contender<boolean>): Contender<boolean> {
  const afterForgetting = <Output>(call: () => Output): Output => {
    allHints.clear();
    return call();
  };
  return { name, run: () => afterForgetting(run), typical: () => afterForgetting(typical ?? run) };
}

function byManyCallers({ name, run }: Contender<boolean>): Contender<boolean> {
  const caller = async (): Promise<boolean> => {
    let isRight = true;
    for (let count = 0; count < CHECKS_BY_EACH; count++) isRight = (await run()) && isRight;
    return isRight;
  };
  return { name, run: async () => (await Promise.all(times(CALLERS, caller))).every(Boolean) };
}

async function compareInDrive(lab: Lab, docs: number, network: keyof typeof TARGETS): Promise<void> {
  const connect = (): Promise<Connection> => (network === 'delayed' ? lab.connectWithDelay() : lab.connect());
  const [{ User, Doc }, rival] = [driveModels(await connect()), rivalOn(await connect())];
  const [targets, over] = [TARGETS[network], network === 'delayed' ? ', with the delay' : ''];
  const inHand = ({ user, doc }: { user: number; doc: number }) =>
    [User.hydrate({ _id: userId(user) }), Doc.hydrate({ _id: docId(doc), folder: folderId(doc % FOLDERS) })] as const;
  const [user, doc] = inHand({ user: 0, doc: DEEP_DOC });
  // A short run has time for only a few of them.
  const questions = variedQuestions(docs)
    .slice(0, Math.min(docs / 20, USERS * 2))
    .map(inHand);
  const ours = await askingInTurn('mongoose-ties', questions, [user, doc], ([who, what]) => who.can('view', what));
  const theirs = await askingInTurn('hand-written queries', questions, [user, doc], ([who, what]) =>
    rival.check(who._id, what),
  );
  const isPlausible = (isRight: boolean): boolean => isRight;

  await lab.compare({
    title: `A check in a drive${over}`,
    target: targets.check,
    mostWaits: 1,
    contenders: [ours, theirs],
    isPlausible,
  });
  if (network === 'loopback') {
    const title = `${String(CALLERS * CHECKS_BY_EACH)} checks by ${String(CALLERS)} callers`;
    await lab.compare({ title, target: 1, contenders: [byManyCallers(ours), byManyCallers(theirs)], isPlausible });
  }
  await lab.compare({
    title: `A check with no hint yet${over}`,
    target: targets.firstCheck,
    mostWaits: 6,
    contenders: [withoutHints(ours), theirs],
    isPlausible,
  });
  await lab.compare<unknown[]>({
    title: `A sorted first page in a drive${over}`,
    target: targets.page,
    mostWaits: 2,
    contenders: [
      { name: ours.name, run: () => Doc.find().accessibleBy(user).sort('title').limit(PAGE).lean() },
      { name: theirs.name, run: () => rival.page(user._id) },
    ],
    isPlausible: ({ length }) => length === PAGE,
  });
  await lab.compare<unknown[]>({
    title: `thatCan() in a drive${over}`,
    target: targets.people,
    contenders: [
      { name: ours.name, run: () => User.find().thatCan('view', doc).sort('_id').lean() },
      { name: theirs.name, run: () => rival.people(doc) },
    ],
    isPlausible: ({ length }) => length > PAGE,
  });
}

/** A page for a user who may view four in five of a drive's folders. */
async function compareLongList(lab: Lab, docs: number): Promise<void> {
  const connection = await lab.connect('wide');
  const holder = userId(USERS);
  await storeDrive(connection, docs, docs / 4);
  await connection
    .collection('ties_grants')
    .insertMany(MOST_ROOTS.map((root) => grantIn(['User', holder], 'viewer', ['Folder', folderId(root)])));
  const [{ User, Doc }, rival] = [driveModels(connection), rivalOn(await lab.connect('wide'))];
  const user = User.hydrate({ _id: holder });
  await lab.compare<unknown[]>({
    title: 'A sorted first page for a user who sees most folders',
    target: 0.5,
    contenders: [
      { name: 'mongoose-ties', run: () => Doc.find().accessibleBy(user).sort('title').limit(PAGE).lean() },
      { name: 'hand-written queries', run: () => rival.page(holder) },
    ],
    isPlausible: ({ length }) => length === PAGE,
  });
}

/** A check by a user who has this many documents shared with her. */
async function checkWithShares(lab: Lab, shares: number): Promise<Contender<boolean>> {
  const connection = await lab.connect(`shares_${String(shares)}`);
  await fill(connection, 'ties_grants', shares, (doc) => grantIn(['User', userId(0)], 'viewer', ['Doc', docId(doc)]));
  await storeDrive(connection, 1000);
  const { User, Doc } = driveModels(connection);
  const [user, doc] = [User.hydrate({ _id: userId(0) }), Doc.hydrate({ _id: docId(1) })];
  return { name: `${formatCount(shares)} shares`, run: () => user.can('view', doc) };
}

export async function sharing(lab: Lab): Promise<void> {
  const size = lab.settings.rows / 10;
  await storeDrive(await lab.connect(), size);
  await compareInDrive(lab, size, 'loopback');
  await compareInDrive(lab, size, 'delayed');
  await compareLongList(lab, size);
  await lab.compare({
    title: 'A check with a hundredfold shares',
    target: 1.5,
    contenders: [await checkWithShares(lab, size), await checkWithShares(lab, size / 100)],
    isPlausible: (allowed) => allowed,
  });
}

// How `thatCan` finds everyone who may do something, without a check for each.
//
// The record and its ancestors are read first. Each leaf of the rule then names some users: the owner, those with a
// share, the members of a group. Users who are named by the same leaves, and who have the same client, must get the
// same answer. So the rule is worked out once for each such set of users, and once for all who are named nowhere.

import type { Context } from '../../core/db/context';
import { runAll, runEach } from '../../core/db/steps';
import { TiesError } from '../../core/errors';
import type { AnyModel } from '../../core/mongoose/any-types';
import { storedTypeOf } from '../../core/mongoose/models';
import { matchIdsExactly } from '../../core/narrowing/collation';
import { NEEDED_IDS } from '../../core/narrowing/distinct-ids';
import { matchRecords } from '../../core/narrowing/named-records';
import { isSet } from '../../core/narrowing/references';
import { matchAll, matchAny, matchNone, type Verdict } from '../../core/narrowing/verdicts';
import { withReadAhead } from '../../core/reading-ahead/read-ahead';
import type { Id } from '../../core/subjects/ids';
import { type Identity, type Ref, subjectKey } from '../../core/subjects/refs';
import { subjectInRow } from '../../core/subjects/row-fields';
import { assertWithin } from '../../core/validation/limits';
import { groupBy, unique } from '../../core/values';
import { type Circle, loadCircle, loadMatchingGrants, loadMembers } from '../../roles/resolution/holders';
import type { RoleGraph } from '../../roles/resolution/inheritance';
import { rolesForSearch } from '../../roles/resolution/load-grants';
import { ADMINISTRATOR, granting, placedIn } from '../../roles/rows';
import { kindOf } from '../kinds/table';
import { checkNegations } from '../negated-ids';
import { Ancestry, ByLeaf } from '../parents/ancestry';
import type { Goal } from '../parents/goals';
import type { RequestFacts } from '../question';
import { hasClients, havingClient } from './clients';
import { type Named, type Person, UserSearch, type UserTest } from './user-search';

/** Stands for all clients other than the records' own, since their users all get the same answer. */
const OTHER_CLIENT = 'other client';

/** The users of one client, and a filter that matches them. With several `sameClient` paths, one client at each. */
interface Clientele {
  clients: Person['clients'];
  filter: Verdict;
}

function clientelesOf(users: AnyModel, valuesByPath: UserSearch['clients']): Clientele[] {
  let all: Clientele[] = [{ clients: new Map(), filter: true }];
  for (const [path, values] of valuesByPath) {
    if (!hasClients(users, path)) continue;
    const sharing = Array.from(values, ([key, value]): [string, Verdict] => [key, havingClient(users, path, value)]);
    const choices: [string | undefined, Verdict][] = [
      ...sharing,
      [OTHER_CLIENT, matchAll([isSet(users, path), matchNone(matchAny(sharing.map(([, filter]) => filter)))])],
      [undefined, matchNone(isSet(users, path))],
    ];
    all = all.flatMap(({ clients, filter }) =>
      choices.map(([value, own]) => ({
        clients: value === undefined ? clients : new Map(clients).set(path, value),
        filter: matchAll([filter, own]),
      })),
    );
  }
  return all;
}

/** Users whom exactly the same leaves name. */
interface AlikeUsers {
  named: Set<Named>;
  ids: Id[];
}

async function groupAlikeUsers(
  context: Context,
  graph: RoleGraph,
  type: string,
  all: readonly Named[],
  circle: Circle | undefined,
): Promise<AlikeUsers[]> {
  const groups = all.filter(({ withMembers }) => withMembers).flatMap(({ subjects }) => subjects);
  const withMembers = circle?.withMembers ?? (await loadMembers(context, graph, groups));
  const asked = circle && new Set(circle.users.map(subjectKey));
  const users = new Map<string, { id: Id; indexes: number[] }>();
  for (const [index, named] of all.entries()) {
    const subjects = named.withMembers
      ? withMembers(named.subjects)
      : new Map(named.subjects.map((subject) => [subjectKey(subject), subject]));
    for (const [key, { type: own, id }] of subjects) {
      if (asked?.has(key) ?? own === type) users.set(key, { id, indexes: [...(users.get(key)?.indexes ?? []), index] });
    }
  }
  assertWithin('ids', users.size, NEEDED_IDS);
  return Array.from(groupBy(users.values(), ({ indexes }) => indexes.join()).values(), (alike) => ({
    named: new Set(alike[0].indexes.flatMap((index) => all[index] ?? [])),
    ids: alike.map(({ id }) => id),
  }));
}

function restsOnFunction(rules: readonly string[]): TiesError {
  return new TiesError(
    'INVALID_SETUP',
    `thatCan() cannot list users by ${unique(rules).join(' or ')}, since that function takes one user at a time. Say it with ` +
      'another rule, or check each user with can().',
  );
}

/**
 * Matches the users for whom the record meets the rule, and the administrators.
 * @param among The only users in question, if they are known. The filter then matches no other.
 */
export async function usersMeeting(
  given: Context,
  users: AnyModel,
  goal: Goal,
  record: Ref,
  request: RequestFacts,
  among?: readonly Identity[],
): Promise<Verdict> {
  const context = withReadAhead(given);
  await checkNegations(context, goal.model, goal.rule);
  const type = storedTypeOf(users);
  const ancestry = new Ancestry();
  const first = ancestry.stepFor(record, [goal]);
  const [roles, rows] = await runAll(context, [
    () => rolesForSearch(context),
    () =>
      loadMatchingGrants(
        context,
        [{ ...granting('role', ADMINISTRATOR), ...placedIn(null), holder_type: type }],
        among,
      ),
    () => ancestry.load(context, 0),
  ]);

  const circle = among && (await loadCircle(context, roles.graph, among));

  const search = new UserSearch(context, users, roles, request, circle);
  const tests = new ByLeaf<UserTest>();
  await runEach(context, ancestry.leavesToJudge(), async ({ leaf, ...asked }) =>
    tests.set(asked.model, leaf, asked.side, await kindOf(leaf).users(leaf, asked, search)),
  );
  const administrators = search.name(
    rows.map((row) => subjectInRow('holder', row)),
    false,
  );
  const alikeUsers = await groupAlikeUsers(context, roles.graph, type, search.named, circle);

  const isAllowed = ({ clients }: Clientele, named: ReadonlySet<Named>): boolean => {
    const answerIf = (guess: boolean): boolean => {
      const person: Person = { clients, guess, isIn: (some) => named.has(some) };
      const met = ancestry.settle(
        (step, leaf, side) => tests.get(step.goal.model, leaf, side)?.(person, subjectKey(step.record)) ?? false,
      );
      return first !== undefined && met.has(first);
    };
    if (named.has(administrators) || answerIf(false)) return true;
    if (search.untested.length > 0 && answerIf(true)) throw restsOnFunction(search.untested);
    return false;
  };

  const verdicts = clientelesOf(users, search.clients).map((clientele) => {
    const areOthersAllowed = isAllowed(clientele, new Set());
    const ids = alikeUsers
      .filter(({ named }) => isAllowed(clientele, named) !== areOthersAllowed)
      .flatMap((alike) => alike.ids);
    const exceptions = ids.length > 0 && matchIdsExactly('_id', ids);
    return matchAll([clientele.filter, areOthersAllowed ? matchNone(exceptions) : exceptions]);
  });
  return matchAll([matchRecords(among), matchAny(verdicts)]);
}

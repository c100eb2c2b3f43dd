// A check asks on which records a rule holds for one user. `thatCan` asks for which users it holds on one record. Each
// kind of rule answers that with a test, and notes here which users and clients that test can tell apart.

import type { Context } from '../../core/db/context';
import type { AnyModel } from '../../core/mongoose/any-types';
import { type Identity, subjectKey } from '../../core/subjects/refs';
import type { Circle } from '../../roles/resolution/holders';
import type { RoleGraph } from '../../roles/resolution/inheritance';
import type { SearchedRoles } from '../../roles/resolution/load-grants';
import type { Link } from '../links';
import type { RequestFacts } from '../question';
import { keysMatching } from '../stored-records';
import type { Side } from '../truth';
import { clientKey } from './clients';

/** What a leaf is asked: whether it holds, or fails, on each of these stored records. */
export interface Asked {
  model: AnyModel;
  side: Side;
  records: Identity[];
}

/** Some subjects that a leaf names, such as those with whom a folder is shared. */
export interface Named {
  subjects: Identity[];
  /** Whether the members of those subjects count too. */
  withMembers: boolean;
}

/** All that rules can know about a user. Users who are alike in this get the same answer. */
export interface Person {
  isIn(named: Named): boolean;
  /** The key of her client at each path of a `sameClient`, if she has one. */
  clients: ReadonlyMap<string, string>;
  /** The answer to assume for a leaf that cannot be tested. Both are tried, to see whether it matters. */
  guess: boolean;
}

/** Whether a leaf is met for a user on a record, which is given by its key. */
export type UserTest = (person: Person, record: string) => boolean;

/** One call of `thatCan`. */
export class UserSearch {
  readonly named: Named[] = [];
  /** For each path of a `sameClient`, the clients that users may share with the records, by key. */
  readonly clients = new Map<string, Map<string, unknown>>();
  /** The rules that cannot be tested, in words for an error message. */
  readonly untested: string[] = [];
  readonly context: Context;
  readonly users: AnyModel;
  readonly graph: RoleGraph;
  readonly mayHaveOwnRoles: boolean;
  readonly request: RequestFacts;
  /** The only users in question and their groups, if they are known. The tests need not be right for anyone else. */
  readonly circle: Circle | undefined;

  constructor(context: Context, users: AnyModel, roles: SearchedRoles, request: RequestFacts, circle?: Circle) {
    this.context = context;
    this.users = users;
    this.graph = roles.graph;
    this.mayHaveOwnRoles = roles.mayHaveOwnRoles;
    this.request = request;
    this.circle = circle;
  }

  /** Notes some subjects, so that a test can ask `person.isIn()` about them. */
  name(subjects: Identity[], withMembers: boolean): Named {
    const named = { subjects, withMembers };
    this.named.push(named);
    return named;
  }

  noteClients(path: string, clients: readonly unknown[]): void {
    const known = this.clients.get(path) ?? new Map<string, unknown>();
    for (const client of clients) known.set(clientKey(client), client);
    this.clients.set(path, known);
  }

  /** For a rule that calls a function of the application's with one user at a time. */
  cannotTest(rule: string, { model }: Asked): UserTest {
    this.untested.push(`${rule} on ${model.modelName}`);
    return ({ guess }) => guess;
  }

  /**
   * The test of a leaf that holds for some subjects on each record, such as its authors, and fails for everyone else.
   * @param link If the leaf follows one. On a record where that leads nowhere, the leaf neither holds nor fails.
   */
  async testOfNamed(
    { model, side, records }: Asked,
    subjectsByRecord: Map<string, Identity[]>,
    { link, withMembers = false }: { link?: Link; withMembers?: boolean },
  ): Promise<UserTest> {
    const named = new Map(Array.from(subjectsByRecord, ([record, own]) => [record, this.name(own, withMembers)]));
    const holds: UserTest = (person, record) => {
      const own = named.get(record);
      return own !== undefined && person.isIn(own);
    };
    if (side === 'holds') return holds;
    const withValue = await keysMatching(this.context, model, records, (await link?.isSet(this.context)) ?? true);
    return (person, record) => withValue.has(record) && !holds(person, record);
  }
}

/** Given each record's teams and each team's users, gives each record's users. */
export function throughLink(linked: Map<string, Identity[]>, users: Map<string, Identity[]>): Map<string, Identity[]> {
  return new Map(
    Array.from(linked, ([record, subjects]) => [
      record,
      subjects.flatMap((subject) => users.get(subjectKey(subject)) ?? []),
    ]),
  );
}

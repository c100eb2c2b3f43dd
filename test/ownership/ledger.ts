/** Who made a change, and why. */
export interface Cause {
  by: string | null;
  meta: unknown;
}

export interface Tenure {
  thing: string;
  owner: string;
  action: 'assigned' | 'transferred';
  began: Cause;
  ended: Cause | null;
}

export type Event = [name: string, record: Tenure, previous: Tenure | null];

const NO_CAUSE = { by: null, meta: null };

/** The rules of ownership over a plain list, to compare the library with. Subjects are names; a refusal is its code. */
export class Ledger {
  /** Newest first. */
  tenures: Tenure[] = [];
  readonly events: Event[] = [];

  current(thing: string): Tenure | undefined {
    return this.tenures.find((tenure) => tenure.thing === thing && !tenure.ended);
  }

  holdings(owner: string): string[] {
    return this.tenures.filter((tenure) => tenure.owner === owner && !tenure.ended).map(({ thing }) => thing);
  }

  give(owner: string, thing: string, cause: Cause, ifUnowned = false): boolean | string {
    if (owner === thing) return 'INVALID_INPUT';
    const previous = this.current(thing);
    if (previous?.owner === owner) return false;
    if (previous && ifUnowned) return 'ALREADY_OWNED';
    if (previous) previous.ended = cause;
    const tenure: Tenure = { thing, owner, action: previous ? 'transferred' : 'assigned', began: cause, ended: null };
    this.tenures.unshift(tenure);
    this.events.push([previous ? 'ownershipTransferred' : 'ownershipAssigned', { ...tenure }, previous ?? null]);
    return true;
  }

  transfer(from: string, to: string, thing: string, cause: Cause): boolean | string {
    if (to === thing) return 'INVALID_INPUT';
    if (this.current(thing)?.owner !== from) return 'NOT_OWNER';
    this.give(to, thing, cause);
    return true;
  }

  end(owner: string | undefined, thing: string, cause: Cause): boolean {
    const tenure = this.current(thing);
    if (!tenure || (owner && tenure.owner !== owner)) return false;
    tenure.ended = cause;
    this.events.push(['ownershipRevoked', tenure, null]);
    return true;
  }

  erase(owner: string, thing: string, cause: Cause): boolean {
    const erased = this.current(thing);
    if (!this.end(owner, thing, cause)) return false;
    this.tenures = this.tenures.filter((tenure) => tenure !== erased);
    return true;
  }

  giveMany(owner: string, things: string[], cause: Cause): number | string {
    if (things.includes(owner)) return 'INVALID_INPUT';
    return things.filter((thing) => this.give(owner, thing, cause)).length;
  }

  transferAll(from: string, to: string, model: string, cause: Cause): number | string {
    const things = this.holdings(from).filter((thing) => thing !== to && thing.startsWith(model));
    return this.giveMany(to, things, cause);
  }

  delete(subjects: string[], restrict: boolean): true | string {
    const held = subjects.flatMap((subject) => this.holdings(subject));
    if (restrict && held.some((thing) => !subjects.includes(thing))) return 'STILL_OWNS';
    for (const thing of [...held, ...subjects]) this.end(undefined, thing, NO_CAUSE);
    this.tenures = this.tenures.filter(({ thing }) => !subjects.includes(thing));
    return true;
  }
}

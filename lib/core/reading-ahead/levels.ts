import { config } from '../config';
import type { Context } from '../db/context';
import { runAll } from '../db/steps';
import { sizes } from '../sizes';
import { type Identity, subjectKey } from '../subjects/refs';
import type { Trail } from './hints';
import { type KeyedRead, type KeyedRow, readTogether } from './together';

/** How the rows of a walk are read. A row's key is that of the subject whose row it is. */
interface Walk<Row> extends KeyedRead<Identity, Row> {
  trail: Trail;
  /** Reads whatever else will be needed for those subjects. */
  alongside?: (keys: readonly string[]) => Promise<void>;
}

/**
 * Serves one walk through rows of the library's, such as from a user up through her groups. Asked for one level, it
 * reads in the same query all the levels that came after it last time.
 */
export class LevelsAhead<Row> {
  readonly #context: Context;
  readonly #walk: Walk<Row>;
  readonly #most = Math.min(sizes.mostAhead, config().limits.ids);
  /** The keys of the subjects whose rows are all here. */
  readonly #covered = new Set<string>();
  readonly #rows: KeyedRow<Row>[] = [];
  #hasFoundTooMany = false;
  #queries = 0;

  constructor(context: Context, walk: Walk<Row>) {
    [this.#context, this.#walk] = [context, walk];
  }

  /** All the rows of a level, or `undefined` if the hints are of no help and the caller has to query. */
  async rowsOf(level: readonly Identity[]): Promise<Row[] | undefined> {
    const byKey = new Map(level.map((subject) => [subjectKey(subject), subject]));
    const missing = [...byKey].filter(([key]) => !this.#covered.has(key));
    if (missing.length > 0 && !(await this.#readFrom(new Map(missing)))) return undefined;
    return this.#rows.filter(({ key }) => byKey.has(key)).map(({ row }) => row);
  }

  /** Reads the rows of some subjects and of all that hints lead to, if they lead anywhere. Tells whether it has. */
  async #readFrom(wanted: Map<string, Identity>): Promise<boolean> {
    this.#queries++;
    if (this.#hasFoundTooMany) return false;
    const { size } = wanted;
    this.#walk.trail.follow(this.#context.connection, wanted);
    for (const key of this.#covered) wanted.delete(key);
    if (wanted.size === size) return false;
    const [rows] = await runAll(this.#context, [
      () => readTogether(this.#context, this.#walk, wanted, this.#most),
      async () => this.#walk.alongside?.([...wanted.keys()]),
    ]);
    this.#hasFoundTooMany = !rows;
    if (!rows) return false;
    for (const key of wanted.keys()) this.#covered.add(key);
    this.#rows.push(...rows);
    return true;
  }

  /** Whether the hints named exactly the subjects of a walk that has met so many. There is then nothing to note. */
  wasRightAbout(subjectCount: number): boolean {
    return this.#queries === 1 && this.#covered.size === subjectCount;
  }

  /**
   * Notes, at the end of the walk, where each subject led. A walk with too many rows for one read is forgotten.
   * @param nextOf By subject key.
   */
  remember(nextOf: ReadonlyMap<string, readonly Identity[]>, rowCount: number): void {
    const fits = rowCount <= this.#most;
    let left = this.#most;
    for (const [key, next] of nextOf) {
      if (left-- === 0) return;
      this.#walk.trail.note(this.#context.connection, key, fits ? next : []);
    }
  }
}

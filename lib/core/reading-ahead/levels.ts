import { config } from '../config';
import type { Context } from '../db/context';
import { sizes } from '../sizes';
import { type Identity, subjectKey } from '../subjects/refs';
import { subjectKeyInRow, type TypeAndId } from '../subjects/row-fields';
import type { Trail } from './hints';

/** Reads the rows of some subjects, up to a limit. */
type ReadRows<Row> = (subjects: readonly Identity[], limit: number) => Promise<Row[]>;

/**
 * Serves one walk through rows of the library's, such as from a user up through her groups. Asked for one level, it
 * reads in the same query all the levels that came after it last time.
 */
export class LevelsAhead<Row extends object> {
  readonly #context: Context;
  readonly #trail: Trail;
  readonly #part: string;
  readonly #read: ReadRows<Row>;
  readonly #most = Math.min(sizes.mostAhead, config().limits.ids);
  /** The keys of the subjects whose rows are all here. */
  readonly #covered = new Set<string>();
  readonly #rows: { key: string; row: Row }[] = [];
  #hasFoundTooMany = false;
  #queries = 0;

  /** @param part The part of a row that names a level's subject, such as `holder`. */
  constructor(context: Context, trail: Trail, part: string, read: ReadRows<Row>) {
    [this.#context, this.#trail, this.#part, this.#read] = [context, trail, part, read];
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
    this.#trail.follow(this.#context.connection, wanted);
    for (const key of this.#covered) wanted.delete(key);
    if (wanted.size === size) return false;
    const rows = await this.#read([...wanted.values()], this.#most + 1);
    this.#hasFoundTooMany = rows.length > this.#most;
    if (this.#hasFoundTooMany) return false;
    for (const key of wanted.keys()) this.#covered.add(key);
    for (const row of rows) this.#rows.push({ key: subjectKeyInRow(this.#part, row as TypeAndId<string>), row });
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
      this.#trail.note(this.#context.connection, key, fits ? next : []);
    }
  }
}

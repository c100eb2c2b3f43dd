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

  /** @param part The part of a row that names a level's subject, such as `holder`. */
  constructor(context: Context, trail: Trail, part: string, read: ReadRows<Row>) {
    [this.#context, this.#trail, this.#part, this.#read] = [context, trail, part, read];
  }

  /** All the rows of a level, or `undefined` if the hints are of no help and the caller has to query. */
  async rowsOf(level: readonly Identity[]): Promise<Row[] | undefined> {
    const isMissing = (subject: Identity): boolean => !this.#covered.has(subjectKey(subject));
    const missing = level.filter(isMissing);
    if (missing.length > 0) {
      if (this.#hasFoundTooMany) return undefined;
      const wanted = this.#trail.follow(this.#context.connection, missing).filter(isMissing);
      if (wanted.length === missing.length || !(await this.#readAllOf(wanted))) return undefined;
    }
    const keys = new Set(level.map(subjectKey));
    return this.#rows.filter(({ key }) => keys.has(key)).map(({ row }) => row);
  }

  async #readAllOf(subjects: readonly Identity[]): Promise<boolean> {
    const rows = await this.#read(subjects, this.#most + 1);
    this.#hasFoundTooMany = rows.length > this.#most;
    if (this.#hasFoundTooMany) return false;
    for (const subject of subjects) this.#covered.add(subjectKey(subject));
    for (const row of rows) this.#rows.push({ key: subjectKeyInRow(this.#part, row as TypeAndId<string>), row });
    return true;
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

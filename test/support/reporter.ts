import { reporters } from 'mocha';

/** The spec reporter, closed by one uncoloured line of totals that a script can read. */
class SpecWithTotals extends reporters.Spec {
  override done(failures: number, finish: (failures: number) => void): void {
    const { passes, pending } = this.stats;
    console.log(`${passes} passed, ${failures} failed${pending > 0 ? `, ${pending} skipped` : ''}`);
    finish(failures);
  }
}

export = SpecWithTotals;

import { reporters, type Runner, type MochaOptions } from 'mocha';

const TESTS_PER_DOT = 25;

/** A line of dots and the failures in full, closed by one uncoloured line of totals that a script can read. */
class Brief extends reporters.Base {
  constructor(runner: Runner, options: MochaOptions) {
    super(runner, options);
    runner.on('pass', () => this.stats.passes % TESTS_PER_DOT === 0 && process.stdout.write('.'));
    runner.once('end', () => this.epilogue());
  }

  override done(failures: number, finish: (failures: number) => void): void {
    const { passes, pending } = this.stats;
    console.log(`${passes} passed, ${failures} failed${pending > 0 ? `, ${pending} skipped` : ''}`);
    finish(failures);
  }
}

export = Brief;

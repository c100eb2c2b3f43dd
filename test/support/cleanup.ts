const pending: (() => unknown)[] = [];

/** Runs `cleanup` when the running test ends or, from a `before` hook, when that suite does. The newest runs first. */
export function defer(cleanup: () => unknown): void {
  pending.push(cleanup);
}

/** A pair of hooks: `leave` runs whatever has been deferred since `enter`. */
export function cleanupScope(): { enter: () => void; leave: () => Promise<void> } {
  let start = 0;
  return {
    enter() {
      start = pending.length;
    },
    async leave() {
      const errors: unknown[] = [];
      for (const cleanup of pending.splice(start).reverse()) {
        try {
          await cleanup();
        } catch (error) {
          errors.push(error);
        }
      }
      if (errors.length > 0) throw new AggregateError(errors, `Cleanup failed: ${errors.join('; ')}`);
    },
  };
}

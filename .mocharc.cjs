module.exports = {
  // Tests that care about the library's warnings listen for them.
  'node-option': ['import=tsx', 'disable-warning=TiesWarning'],
  require: ['./test/support/stack.ts', './test/support/hooks.ts'],
  reporter: './test/support/reporter.ts',
  extension: ['ts'],
  timeout: 60_000,
  slow: 1000,
  'fail-zero': true,
  // Under --parallel each job needs a server of its own, since a server has only one fail point. Tests often wait for
  // it, so there is one job more than there are cores.
  jobs: process.env.MONGODB_URI ? 1 : Math.min(process.getBuiltinModule('node:os').availableParallelism() + 1, 6),
};

import Module from 'node:module';

const { TIES_STACK = '', MONGODB_URI } = process.env;
if (!['', 'legacy'].includes(TIES_STACK)) throw new Error(`TIES_STACK must be "legacy" or unset, not "${TIES_STACK}".`);

/** Whether this run uses Mongoose 8, Express 4 and a standalone server. */
export const legacy = TIES_STACK === 'legacy';

/** Whether the server has transactions. Known without asking it, so a spec can decide which tests to declare. */
export const replicaSet = MONGODB_URI ? /^mongodb\+srv:|[?&]replicaSet=/i.test(MONGODB_URI) : !legacy;

if (legacy) {
  // Patching the resolver also reaches third-party plugins, which must share one Mongoose with the code under test.
  const loader = Module as unknown as { _resolveFilename(request: string, ...rest: unknown[]): string };
  const resolve = loader._resolveFilename.bind(loader);
  loader._resolveFilename = (request, ...rest) =>
    resolve(request.replace(/^mongoose(?=\/|$)/, 'mongoose8').replace(/^express(?=\/|$)/, 'express4'), ...rest);
}

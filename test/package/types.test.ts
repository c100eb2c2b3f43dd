import { compile, PACKED, packed, TIMEOUT_MS } from './projects';

/** Under these options Mongoose 8.20's own declarations have errors, with or without this package. Any other counts. */
function excuseMongoose(failure: Error): void {
  const errors = failure.message.split('\n').filter((line) => line.includes('error TS'));
  if (errors.length === 0 || !errors.every((line) => line.startsWith('node_modules/mongoose/types/'))) throw failure;
}

// The cases are in consumer/types. Each wrong call there is under `@ts-expect-error`, which fails if it compiles.
describe('the types of the installed package', function () {
  this.timeout(TIMEOUT_MS);

  for (const [stack, install] of Object.entries(PACKED)) {
    it(`accept the right calls and refuse the wrong ones under the strictest options, with ${stack}`, async () => {
      const options = { skipLibCheck: false, noUncheckedIndexedAccess: true, exactOptionalPropertyTypes: true };
      if (install === packed) await compile(await install(), ['types', 'types-9'], options);
      else await compile(await install(), ['types'], options).catch(excuseMongoose);
    });
  }

  it('do the same under the module resolution of a bundler', async () => {
    await compile(await packed(), ['types'], { module: 'preserve', moduleResolution: 'bundler' });
  });
});

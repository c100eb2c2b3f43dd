import { compile, PACKED, packed, TIMEOUT_MS } from './projects';

// The cases are in consumer/types. Each wrong call there is under `@ts-expect-error`, which fails if it compiles.
describe('the types of the installed package', function () {
  this.timeout(TIMEOUT_MS);

  for (const [stack, install] of Object.entries(PACKED)) {
    it(`accept the right calls and refuse the wrong ones under the strictest options, with ${stack}`, async () => {
      const options = { skipLibCheck: false, noUncheckedIndexedAccess: true, exactOptionalPropertyTypes: true };
      await compile(await install(), install === packed ? ['types', 'types-9'] : ['types'], options);
    });
  }

  it('do the same under the module resolution of a bundler', async () => {
    await compile(await packed(), ['types'], { module: 'preserve', moduleResolution: 'bundler' });
  });
});

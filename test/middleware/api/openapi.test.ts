import { expect } from 'chai';
import { flagRouter, ownershipRouter } from 'mongoose-ties';
import { version } from '../../../package.json';
import { document, faultsOf, operations } from './openapi';

function routesOf(prefix: string, router: any): string[] {
  return router.stack.flatMap(({ route }: any) =>
    Object.keys(route?.methods ?? {}).map((method) => `${method.toUpperCase()} ${prefix}${route.path}`),
  );
}

// The other specs of this folder check each real answer against the file.
describe('openapi.json', () => {
  it('describes exactly the routes of the two routers', () => {
    const described = operations.map(({ method, template }) => `${method} ${template.replace(/{(\w+)}/g, ':$1')}`);
    expect(described).to.have.members([
      ...routesOf('/api/ownable', ownershipRouter()),
      ...routesOf('/api/flags', flagRouter()),
    ]);
  });

  it("has the package's version", () => {
    expect(document.info.version).to.equal(version);
  });

  it('declares each parameter of a path', () => {
    for (const [template, { parameters = [] }] of Object.entries<any>(document.paths)) {
      const declared = parameters.map(({ $ref }: any) => document.components.parameters[$ref.split('/').pop()].name);
      expect(declared).to.deep.equal(template.match(/(?<={)\w+/g) ?? []);
    }
  });

  it('has, for every response, a schema that refuses an empty object', () => {
    for (const { pointer, responses } of operations) {
      for (const [status, { $ref }] of Object.entries(responses)) {
        expect(faultsOf($ref ?? `${pointer}/responses/${status}`, {})).not.to.be.empty;
      }
    }
  });

  it('refuses an error with a stack, with the code of another status, or without the fields of a 422', () => {
    const error = { message: 'No.', code: 'FORBIDDEN' };
    expect(faultsOf('#/components/responses/Forbidden', error)).to.be.empty;
    expect(faultsOf('#/components/responses/Forbidden', { ...error, stack: '' })).not.to.be.empty;
    expect(faultsOf('#/components/responses/NotFound', error)).not.to.be.empty;
    expect(faultsOf('#/components/responses/InvalidInput', { ...error, code: 'INVALID_ID' })).not.to.be.empty;
  });
});

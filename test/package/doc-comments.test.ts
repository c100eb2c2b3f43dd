import { join } from 'node:path';
import { expect } from 'chai';
import ts from 'typescript';
import { packed, TIMEOUT_MS } from './projects';

describe('the installed declarations', function () {
  this.timeout(TIMEOUT_MS);
  let checker: ts.TypeChecker;
  let exported: ts.Symbol[];

  before(async () => {
    const entry = join(await packed(), 'node_modules/mongoose-ties/dist/index.d.ts');
    const program = ts.createProgram([entry], { module: ts.ModuleKind.Node16, types: [] });
    checker = program.getTypeChecker();
    exported = checker
      .getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(entry)!)!)
      .map((symbol) => checker.getAliasedSymbol(symbol));
  });

  const isBare = (symbol: ts.Symbol) => symbol.getDocumentationComment(checker).length === 0;
  const isOurs = ({ declarations = [] }: ts.Symbol) =>
    declarations.some((node) => node.getSourceFile().fileName.includes('/mongoose-ties/dist/'));

  function membersOf(symbol: ts.Symbol): ts.Symbol[] {
    const isType = symbol.flags & ts.SymbolFlags.Type;
    const type = isType ? checker.getDeclaredTypeOfSymbol(symbol) : checker.getTypeOfSymbol(symbol);
    return type.getProperties().filter(isOurs);
  }

  it('have a doc comment on every exported name', () => {
    expect(exported.map(({ name }) => name)).to.include.members(['withPlugins', 'Listing']);
    expect(exported.filter(isBare).map(({ name }) => name)).to.deep.equal([]);
  });

  it('have a doc comment on every method, static and query helper', () => {
    const methods = exported.flatMap((owner) =>
      membersOf(owner)
        .filter((member) => checker.getTypeOfSymbol(member).getNonNullableType().getCallSignatures().length > 0)
        .map((member) => ({ member, name: `${owner.name}.${checker.symbolToString(member)}` })),
    );
    expect(methods.map(({ name }) => name)).to.include.members(['Owner.give', 'CanFlagMethods.flag', 'rule.not']);
    expect(methods.filter(({ member }) => isBare(member)).map(({ name }) => name)).to.deep.equal([]);
  });
});

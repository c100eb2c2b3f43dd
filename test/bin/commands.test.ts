import { expect } from 'chai';
import mongoose, { Schema } from 'mongoose';
import { hasRoles, migrate, Permission, Role, withPlugins } from 'mongoose-ties';
import { freePort } from '../../support/programs';
import { defer, freshDatabaseUri } from '../support';
import { ties, tiesOnTerminal } from './run';

const MODELS = ['--require', 'test/bin/modules/models.cjs'];
const ACCOUNTS = ['--require', 'test/bin/modules/accounts.cjs'];

async function openDatabase() {
  // The command's own wait is too short for a busy machine.
  const plain = freshDatabaseUri();
  const uri = `${plain}${plain.includes('?') ? '&' : '?'}serverSelectionTimeoutMS=60000`;
  const connection = await mongoose.createConnection(uri, { autoCreate: false }).asPromise();
  defer(() => connection.destroy());
  const User = connection.model('User', withPlugins(new Schema({ email: String, name: String }), hasRoles));
  return { uri, connection, User, run: (...args: string[]) => ties([...args, '--uri', uri]) };
}

describe('the mongoose-ties command', function () {
  this.timeout(180_000);

  it('prints its help, and exits with 2 for a wrong command line', async () => {
    const [help, wrong] = await Promise.all([ties(['--help']), ties(['mongodb://ada:S3cret@127.0.0.1/app'])]);
    expect(help).to.include({ code: 0, stderr: '' });
    for (const word of ['migrate', 'seed', 'grant', 'revoke', 'doctor', '--by', '--fix', '--json', 'Exit codes']) {
      expect(help.stdout).to.include(word);
    }
    expect(wrong).to.include({ code: 2, stdout: '' });
    expect(wrong.stderr).to.match(/^There is no command "mongodb:\/\/ada:\*\*\*@127.0.0.1\/app"\.\n.*--help/);
  });

  it("lists a place's own roles, heeds places and keepOne, and tells of a place without a holder", async () => {
    const { connection, User, run } = await openDatabase();
    const [ada, household] = await User.create([{}, {}]);
    await Role.using(connection).define({ head: { places: ['User'], keepOne: true } });
    const { id } = await Role.create({ name: 'Cook', in: household });
    await ada.addRole('head', { in: household });
    const here = ['--in', `User:${household.id}`, ...MODELS];
    const [own, shared, everywhere, last, given] = await Promise.all([
      run('roles', ...here),
      run('roles'),
      run('grant', 'head', 'User', ada.id, ...MODELS),
      run('revoke', 'head', 'User', ada.id, ...here),
      run('grant', id, 'User', ada.id, ...here),
    ]);
    expect(own.stdout).to.equal(`${id} (Cook)\n`);
    expect(shared.stdout).to.include('head, keeps one holder\n  places: User\n').and.not.include('Cook');
    expect([everywhere.code, last.code, given.code]).to.eql([1, 1, 0]);
    expect(everywhere.stderr + last.stderr).to.match(/model User.*last holder/s);
    const report = await run('doctor', ...MODELS);
    expect(report.stdout)
      .to.include(`no holder: head in User:${ada.id}\n`)
      .and.include('grant --in')
      .and.not.include(household.id);
  });

  it("finds models on a connection of the module's own, and works on the named database all the same", async () => {
    const { uri, User } = await openDatabase();
    const ada = await User.create({ email: 'ada@example.com' });
    const elsewhere = freshDatabaseUri();
    const grant = (variables: NodeJS.ProcessEnv) =>
      ties(
        ['grant', 'administrator', 'User', ada.id, '--require', 'test/bin/modules/own-connection.cjs', '--uri', uri],
        variables,
      );
    for (const variables of [
      {},
      { APPLICATION_URI: elsewhere },
      { APPLICATION_URI: elsewhere, TENANTS: 'one' },
      { APPLICATION_URI: uri, LOG_URI: elsewhere },
    ]) {
      expect(await grant(variables)).to.include({ code: 0, stderr: '' });
      expect(await ada.removeRole('administrator')).to.equal(true);
    }
    const several = await grant({ APPLICATION_URI: elsewhere, TENANTS: 'one,two' });
    expect([several.code, several.stderr]).to.satisfy(
      ([code, text]: any) => code === 2 && text.includes('configure({ connection })'),
    );
  });

  it('names the database that it uses if the URI has none, and says how to load TypeScript', async () => {
    const uri = (await openDatabase()).uri.replace(/(\/\/[^/]*\/)[^?]*/, '$1');
    const { code, stderr } = await ties(['doctor', '--uri', uri, '--require', 'missing/models.ts']);
    expect(code).to.equal(2);
    expect(stderr).to.include('uses "test"').and.include("NODE_OPTIONS='--import tsx'");
  });

  it('exits with 3 for a database that it cannot reach, and with 2 for a broken URI, without the password', async () => {
    const uri = `mongodb://ada:S3cret@127.0.0.1:${await freePort()}/app`;
    const [unreachable, broken] = await Promise.all([
      ties(['doctor', '--require', 'test/bin/modules/connecting.mjs'], { MONGODB_URI: uri, APPLICATION_URI: uri }),
      ties(['migrate', '--uri=mongodb://ada:S3cret@/app']),
    ]);
    expect([unreachable.code, broken.code]).to.deep.equal([3, 2]);
    expect(unreachable.stderr).to.match(/^Cannot connect to the database: .*ECONNREFUSED.*\n$/);
    expect(broken.stderr).to.match(/^The URI is not valid: .*host.*\n$/);
    expect(JSON.stringify([unreachable, broken])).not.to.include('S3cret');
  });

  it("migrates and seeds the database of --uri or else MONGODB_URI, and builds nothing of the application's", async () => {
    const [first, second] = [await openDatabase(), await openDatabase()];
    const outcomes = await Promise.all([
      ties(['migrate', '--uri', first.uri, ...MODELS], { MONGODB_URI: second.uri }),
      ties(['seed'], { MONGODB_URI: second.uri }),
    ]);
    for (const outcome of outcomes) expect(outcome).to.include({ code: 0, stderr: '' });
    const names = (await first.connection.listCollections()).map(({ name }) => name);
    expect(names).to.include.members(['ties_flags', 'ties_ownerships', 'ties_grants']).and.not.include('users');
    expect(await Permission.using(second.connection).find('administer_users')).not.to.equal(null);
  });

  it('revokes the role of a user whom a hook hides, and grants him none', async () => {
    const { User, run } = await openDatabase();
    const gus = await User.create({ name: 'Deactivated', email: 'gus@example.com' });
    for (const naming of [[gus.id], ['gus@example.com', '--by', 'email']]) {
      await gus.addRole('administrator');
      expect(await run('revoke', 'administrator', 'User', ...naming, ...ACCOUNTS)).to.include({ code: 0, stderr: '' });
      expect(await gus.hasRole('administrator')).to.equal(false);
    }
    expect(await run('grant', 'administrator', 'User', gus.id, ...ACCOUNTS)).to.include({ code: 1, stdout: '' });
  });

  it('shows terminal escapes as text, whether they were stored or typed', async () => {
    const { connection, run } = await openDatabase();
    const text = 'x\x1b[2J\x9b\u202e\nMended.';
    await migrate({ connection });
    await connection.collection('ties_grants').insertOne({ holder_type: text, holder_id: 1, role: 'administrator' });
    await connection.collection<{ _id: string }>('accounts').insertOne({ _id: text });
    const outcomes = await Promise.all([
      run('doctor', '--fix', ...ACCOUNTS),
      run('doctor', '--json', ...ACCOUNTS),
      run('grant', 'administrator', 'Account', text, ...ACCOUNTS),
      run('grant', 'administrator', 'User', text, ...ACCOUNTS),
      run(text),
    ]);
    for (const { stdout, stderr } of outcomes) {
      expect(stdout + stderr).to.include('x\\u001b[2J\\u009b\\u202e');
      expect((stdout + stderr).replace(/\n(?!Mended)/g, '')).to.match(/^[ -~]*$/);
    }
    expect(JSON.parse(outcomes[1].stdout).unchecked).to.eql([text]);
  });

  it('does not claim to have mended a collation', async () => {
    const { connection, run } = await openDatabase();
    await connection.createCollection('ties_grants', { collation: { locale: 'en', strength: 2 } });
    const { code, stdout } = await run('doctor', '--fix', ...ACCOUNTS);
    expect(code).to.equal(1);
    expect(stdout).to.include('wrong collation: ties_grants\n').and.include('--fix cannot change a collation');
  });

  it('makes the first administrator by another path, and revokes the role by id', async () => {
    const { User, run } = await openDatabase();
    const [ada, bob] = [await User.create({ email: 'ada@example.com' }), await User.create({})];
    const granted = await run('grant', 'administrator', 'User', 'Ada@example.com', '--by', 'email', ...MODELS);
    expect(granted).to.deep.equal({ code: 0, stdout: 'Granted administrator to User Ada@example.com.\n', stderr: '' });
    expect([await ada.hasRole('administrator'), await bob.hasRole('administrator')]).to.deep.equal([true, false]);

    expect(await run('revoke', 'administrator', 'User', ada.id, ...MODELS)).to.include({ code: 0, stderr: '' });
    expect(await ada.hasRole('administrator')).to.equal(false);
  });

  it('changes no grant when the role, the model or the holder is in doubt', async () => {
    const { User, connection, run } = await openDatabase();
    const [sam] = await User.create([{ name: 'Sam' }, { name: 'Sam' }]);
    const refusals: [string[], number, RegExp][] = [
      [['grant', 'administrator', 'User', 'Sam', '--by', 'name'], 1, /^More than one User has the name "Sam"/],
      [['grant', 'administrator', 'User', 'Sam', '--by', 'nmae'], 2, /^User has no path "nmae"/],
      [['grant', 'administrator', 'User', 'not-an-id'], 1, /^No User has the id "not-an-id"/],
      [['grant', 'administrator', 'Person', sam!.id], 2, /^There is no model "Person" \(loaded: User\)/],
      [['revoke', 'adminstrator', 'User', sam!.id], 1, /^There is no role "adminstrator"/],
    ];
    await Promise.all(
      refusals.map(async ([args, code, message]) => {
        const outcome = await run(...args, ...MODELS);
        expect(outcome.stderr).to.match(message);
        expect(outcome).to.include({ code, stdout: '' });
      }),
    );
    expect(await connection.collection('ties_grants').countDocuments()).to.equal(0);
  });

  it('keeps an ES module that connects by itself on the database named', async () => {
    const [named, other] = [await openDatabase(), await openDatabase()];
    const ada = await named.User.create({});
    const modules = [...MODELS, '--require', './test/bin/modules/connecting.mjs'];
    const outcome = await ties(['grant', 'editor', 'User', ada.id, '--uri', named.uri, ...modules], {
      APPLICATION_URI: other.uri,
    });
    expect(outcome).to.include({ code: 0, stderr: '' });
    expect([await ada.hasRole('editor'), await other.connection.listCollections()]).to.deep.equal([true, []]);
  });

  it('reports a module that is missing or fails in one line, without the password', async () => {
    const { uri, run } = await openDatabase();
    const [missing, careless] = await Promise.all([
      // The first is found without its extension, and the second is a package.
      run('seed', '--require', 'test/bin/modules/empty', '--require', 'joi', '--require', 'no/such/models'),
      ties(['seed', '--uri', uri, '--require', 'test/bin/modules/careless.cjs'], {
        MONGODB_URI: 'mongodb://ada:S3cret@127.0.0.1',
      }),
    ]);
    expect(missing.code).to.equal(2);
    expect(missing.stderr).to.match(/^Cannot load no\/such\/models: Cannot find module .*\n$/);
    expect(careless).to.include({ code: 1, stderr: 'No cache at mongodb://ada:***@127.0.0.1\n' });
  });

  it('reports damage with 1, mends it with --fix and the models, and shows progress only on a terminal', async () => {
    const { uri, connection, User, run } = await openDatabase();
    await migrate({ connection });
    for (const name of ['Gone', 'Kept']) await (await User.create({ name })).addRole('administrator');
    await User.collection.deleteOne({ name: 'Gone' });
    const grants = () => connection.collection('ties_grants').countDocuments();

    const [look, blind] = await Promise.all([run('doctor', ...MODELS), run('doctor', '--fix')]);
    const stdout = 'orphan rows: ties_grants.holder User (1)\nRun it again with --fix to mend these.\n';
    expect(look).to.deep.equal({ code: 1, stdout, stderr: '' });
    expect(blind.stdout).to.match(/^Left alone.*: User\./);
    expect([blind.code, await grants()]).to.deep.equal([0, 2]);

    const mended = await run('doctor', '--fix', '--json', ...MODELS);
    const findings = [{ kind: 'orphan_rows', where: 'ties_grants.holder User', count: 1 }];
    expect(JSON.parse(mended.stdout)).to.deep.equal({ findings, fixed: true, unchecked: [] });
    expect([mended.code, await grants()]).to.deep.equal([0, 1]);

    const watched = await tiesOnTerminal(['doctor', ...MODELS], { MONGODB_URI: uri });
    expect(watched.code).to.equal(0);
    expect(watched.stdout).to.include('Checking ties_grants.holder: 1\r\x1b[KNo damage found.');
  });
});

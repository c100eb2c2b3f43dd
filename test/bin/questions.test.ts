import { userInfo } from 'node:os';
import { expect } from 'chai';
import mongoose, { Schema } from 'mongoose';
import { hasRoles, Role } from 'mongoose-ties';
import { version } from '../../package.json';
import { defer, freshDatabaseUri } from '../support';
import { ties } from './run';

describe('the mongoose-ties command: places, questions and the activity', function () {
  this.timeout(180_000);
  let connection: mongoose.Connection, ada: any, team: any, uri: string;
  const run = (...args: string[]) => ties([...args, '--uri', uri, '--require', 'test/bin/modules/library.cjs']);

  before(async () => {
    uri = freshDatabaseUri();
    connection = await mongoose.createConnection(uri).asPromise();
    defer(() => connection.destroy());
    ada = await connection
      .model('User', new Schema({ email: String }).plugin(hasRoles))
      .create({ email: 'ada@example.com' });
    team = await connection.model('Team', new Schema({})).create({});
    await Role.using(connection).define({ editor: { name: 'Editor\u202e', permissions: ['edit'] } });
  });

  it('prints its version', async () => {
    expect(await ties(['--version'])).to.eql({ code: 0, stdout: `${version}\n`, stderr: '' });
  });

  it('lists the roles', async () => {
    const [text, json] = await Promise.all([run('roles'), run('roles', '--json')]);
    expect(text.stdout).to.include('editor (Editor\\u202e)\n  permissions: edit\n');
    expect(JSON.parse(json.stdout).find(({ id }: any) => id === 'editor')).to.deep.include({
      name: 'Editor\u202e',
      permissions: ['edit'],
    });
  });

  it('grants and revokes in a place, lists the holders, says why, and records each change', async () => {
    const place = ['--in', `Team:${team.id}`];
    const why = (...more: string[]) =>
      run('why', 'update', 'User', 'ada@example.com', 'Team', team.id, '--by', 'email', ...more);
    expect((await run('grant', 'editor', 'User', ada.id, ...place)).code).to.equal(0);
    expect([await ada.hasRole('editor'), await ada.hasRole('editor', { in: team })]).to.eql([false, true]);

    const [text, json, allowed] = await Promise.all([
      run('holders', 'editor'),
      run('holders', 'editor', '--json'),
      why('--json'),
      run('grant', 'editor', 'User', ada.id, ...place),
    ]);
    expect(text.stdout).to.equal(`User ${ada.id} in Team:${team.id}\n`);
    expect(JSON.parse(json.stdout)).to.eql([
      { holder_type: 'User', holder_id: ada.id, scope_type: 'Team', scope_id: team.id, expires_at: null },
    ]);
    expect(JSON.parse(allowed.stdout)).to.eql({ allowed: true, reasons: ['role(editor in _id) holds'] });

    await run('revoke', 'editor', 'User', ada.id, ...place);
    expect((await why()).stdout).to.match(/^Refused\.\n {2}role/);
    const entries = await connection.collection('ties_activity').find().sort('created_at').toArray();
    expect(entries.map(({ action, place, is_confirmed }) => [action, String(place.id), is_confirmed])).to.eql([
      ['granted', team.id, true],
      ['revoked', team.id, true],
    ]);
    expect(entries[0].account).to.include(userInfo().username);
  });

  it('refuses a place that is empty or missing, and a role that does not exist', async () => {
    const outcomes = await Promise.all([
      ...['', 'Team:', `Team:${ada.id}`].map((place) => run('grant', 'editor', 'User', ada.id, '--in', place)),
      run('holders', 'editer'),
    ]);
    expect(outcomes.map(({ code }) => code)).to.eql([2, 2, 1, 1]);
    expect(await ada.hasRole('editor')).to.equal(false);
  });
});

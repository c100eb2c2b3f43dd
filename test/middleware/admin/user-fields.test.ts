import { randomUUID } from 'node:crypto';
import { expect } from 'chai';
import { Schema } from 'mongoose';
import { configure } from 'mongoose-ties';
import { defer } from '../../support';
import { openStore, serve } from './site';

describe('admin pages: the application’s users', () => {
  it('neither shows nor searches a field that is hidden or was not asked for', async () => {
    const hidden = { type: String, select: false };
    const store = await openStore(
      new Schema({
        name: String,
        phone: String,
        password: hidden,
        codes: [hidden],
        profile: new Schema({ city: String, pin: hidden }, { _id: false }),
        vault: { type: new Schema({ key: String }), select: false },
        devices: [{ token: hidden, _id: false }],
      }).pre('find', function () {
        this.select('+password');
      }),
    );
    const secrets = {
      phone: 'xq1',
      password: 'xq2',
      codes: ['xq3'],
      vault: { key: 'xq4' },
      devices: [{ token: 'xq5' }],
    };
    const bob = await store.User.create({ name: 'Bob', profile: { city: 'Oslo', pin: 'xq6' }, ...secrets });
    await store.role('editor');
    await bob.addRole('editor');
    const userFields = [
      'name',
      'password',
      'codes',
      'profile.city',
      'profile.pin',
      'vault.key',
      'devices.token',
      'absent',
    ];
    const admin = (await serve(store, { userFields })).as(await store.user('Ada', 'administrator'));

    for (const path of ['', `/${bob.id}`, '/roles/editor', '/roles/editor/delete']) {
      expect((await admin.get(path)).text, path)
        .to.include('Oslo')
        .and.not.include('xq');
    }
    expect((await admin.get('?q=xq')).rows).to.be.empty;
    expect((await admin.get('?q=oslo')).rows).to.deep.equal(['Bob Oslo editor']);
  });

  it('shows virtuals, numbers, dates and lists, searches the text, and falls back on the id', async () => {
    const schema = new Schema(
      { first: String, last: String, age: Number, born: Date, tags: [String] },
      { strictQuery: true },
    );
    schema.virtual('full').get(function () {
      return this.first && `${this.first} ${this.last}`;
    });
    const store = await openStore(schema);
    const ada = await store.user('', 'administrator');
    await store.User.create({ first: 'Bo', last: 'Ek', age: 40, born: new Date(0), tags: ['red', 'tall'] });
    const admin = (await serve(store, { userFields: ['full', 'age', 'born', 'tags', 'email'] })).as(ada);
    const bo = 'Bo Ek 40 · 1970-01-01 00:00 UTC · red, tall None';
    expect((await admin.get()).rows).to.deep.equal([`User ${ada.id} You Administrator`, bo]);
    expect((await admin.get('?q=TALL')).rows).to.deep.equal([bo]);
  });

  const IDS: [string, unknown, unknown[]][] = [
    ['string', String, ['me', 'roles', 'Permissions', 'admin.css', '..', '~x', 'a/b?c#d %']],
    ['number', Number, [1, 0, -7]],
    ['UUID', Schema.Types.UUID, [randomUUID(), randomUUID()]],
  ];
  for (const [kind, _id, [own, ...ids]] of IDS) {
    it(`reaches every user with a ${kind} id by the link in the list`, async () => {
      const store = await openStore(new Schema({ _id, name: String } as any));
      const ada = await store.User.create({ _id: own, name: 'Ada' });
      await ada.addRole('administrator');
      const admin = (await serve(store)).as(ada);
      for (const id of ids) {
        const user = await store.User.create({ _id: id, name: 'Sought' });
        const link = (await admin.get('?q=sought')).tags('a').at(-1)?.href ?? '';
        const page = await admin.change(`${link.slice(admin.base.length)}/roles`, { role: 'administrator' });
        expect(page.text, String(id)).to.include('Sought');
        expect(await user.hasRole('administrator'), String(id)).to.equal(true);
        await user.deleteOne();
      }
    });
  }

  it('serves the users of ownerModel, and reports a model that is missing to the application', async () => {
    const store = await openStore();
    const site = await serve(store);
    const admin = site.as(await store.user('Ada', 'administrator'));
    await store.Team.create({ name: 'Sport' });
    defer(() => configure({ ownerModel: 'User' }));

    configure({ ownerModel: 'Team' });
    expect((await admin.get()).rows).to.deep.equal(['Sport None']);

    configure({ ownerModel: 'Member' });
    expect((await admin.get()).status).to.equal(500);
    expect(site.failures[0])
      .to.include({ code: 'INVALID_SETUP' })
      .and.have.property('message')
      .that.includes('ownerModel');
  });
});

import { gzipSync } from 'node:zlib';
import { expect } from 'chai';
import express from 'express';
import type { Ask } from '../responses/http';
import { configureForTest } from '../../support';
import { operations } from './openapi';
import { type Api, expectInvalid, FLAGS, JSON_TYPE, MISSING, MODELS, mount, OWNERSHIPS, pairs, useSite } from './site';

const FORM = { 'content-type': 'application/x-www-form-urlencoded' };

describe('the body of a request to a router', () => {
  const site = useSite();
  let post: any, fields: Record<string, string>, text: string;
  before(async () => {
    post = await site.Post.createOwnedBy(site.ada, {});
    fields = pairs({ owner: site.ada, ownable: post });
    text = JSON.stringify(fields);
  });

  const check = (body: Ask['body'], headers = {}, api: Api = site.api) =>
    api(site.ada, `POST ${OWNERSHIPS}/check`, undefined, { body, headers: { ...JSON_TYPE, ...headers } });

  const readers = operations.filter(
    ({ method, template }) => method !== 'GET' && !/^DELETE.*-models/.test(method + template),
  );
  for (const { method, template } of readers) {
    it(`is refused when broken, too large or not JSON on ${method} ${template}`, async () => {
      const route = `${method} ${template.replace('{model}', 'Post').replace('{id}', post.id).replace('{type}', 'like')}`;
      const send = async (body: string, headers = JSON_TYPE) =>
        (await site.api(site.admin, route, undefined, { body, headers })).status;
      expect([await send('{"a":'), await send('{}'.padEnd(102_401)), await send('a=1', FORM)]).to.deep.equal([
        400, 413, 415,
      ]);
      expect(await post.flagCount()).to.equal(0);
    });
  }

  describe('is read', () => {
    const variants: Record<string, () => [Ask['body'], object?]> = {
      'after a byte-order mark': () => [`\uFEFF${text}`],
      'with a charset': () => [text, { 'content-type': 'Application/JSON; charset=UTF-8' }],
      'with a +json type': () => [text, { 'content-type': 'application/vnd.api+json' }],
      'in chunks': () => [text, { 'transfer-encoding': 'chunked' }],
      compressed: () => [gzipSync(text), { 'content-encoding': 'gzip' }],
      'at exactly 102,400 bytes': () => [text.padEnd(102_400)],
    };
    for (const [title, variant] of Object.entries(variants)) {
      it(title, async () => expect((await check(...variant())).json).to.deep.equal({ owns: true }));
    }
  });

  it('may have exactly the configured bodyBytes, counted in bytes after decompression', async () => {
    configureForTest({ limits: { bodyBytes: 500 } });
    expect((await check(text.padEnd(500))).status).to.equal(200);
    for (const answer of [
      await check(text.padEnd(501)),
      await check(`\uFEFF${text.padEnd(498)}`),
      await check(text.padEnd(501), { 'transfer-encoding': 'chunked' }),
      await check(gzipSync(text.padEnd(501)), { 'content-encoding': 'gzip' }),
    ]) {
      expect(answer.status).to.equal(413);
      expect(answer.json.message).to.match(/bodyBytes.*500/);
    }
  });

  it('is 400 when it does not decompress', async () => {
    expect((await check(text, { 'content-encoding': 'gzip' })).status).to.equal(400);
  });

  it('is 415 in another type, charset or encoding, or with no type', async () => {
    const types = ['text/plain', 'multipart/form-data; boundary=x', 'application/json; charset=latin1', ''];
    for (const headers of [...types.map((type) => ({ 'content-type': type })), { 'content-encoding': 'unheard' }]) {
      expect((await check(text, headers)).status).to.equal(415);
    }
  });

  it('is 415 as a form, even an empty one, although the application parses forms', async () => {
    const api = await mount(site.User, { before: [express.urlencoded({ extended: true })] });
    for (const body of [String(new URLSearchParams(fields)), ''])
      expect((await check(body, FORM, api)).status).to.equal(415);
    expect((await check(text, {}, api)).status).to.equal(200);
  });

  it("has the limit and the errors of the application's own JSON parser, when that runs first", async () => {
    const api = await mount(site.User, { before: [express.json({ limit: '1mb' })] });
    expect((await check(text.padEnd(200_000), {}, api)).json).to.deep.equal({ owns: true });
    expect((await check('{', {}, api.unchecked as Api)).json).to.have.keys('caught');
  });

  it('lists every missing field when it is absent or empty', async () => {
    const bare = await site.api(site.ada, `POST ${OWNERSHIPS}/check`);
    for (const { json } of [bare, await check(''), await check('{}')]) {
      expect(json.errors).to.have.keys('owner_id', 'ownable_id', 'ownable_type');
    }
  });

  it('may be empty under any type on a flag route', async () => {
    for (const headers of [{}, JSON_TYPE, FORM]) {
      const route = `DELETE ${FLAGS}/Post/${post.id}/like`;
      expect((await site.api(site.ada, route, undefined, { body: '', headers })).status).to.equal(200);
    }
  });

  it('must be an object', async () => {
    for (const body of ['null', '5', '[]', JSON.stringify(text)]) expectInvalid(await check(body), 'body');
  });

  it('may not have a field that the route does not know', async () => {
    for (const field of ['ownerType', 'by_id', '$where', 'constructor']) {
      expectInvalid(await check(JSON.stringify({ ...fields, [field]: 'Team' })), field);
    }
  });

  it('gains no fields through __proto__', async () => {
    expectInvalid(await check(`{"__proto__":${text}}`), 'owner_id');
  });

  for (const [action, parts] of Object.entries({
    give: ['owner', 'ownable'],
    transfer: ['from_owner', 'to_owner', 'ownable'],
    remove: ['ownable'],
    check: ['owner', 'ownable'],
    current: ['ownable'],
  })) {
    it(`may not hold an operator, a list or a boolean in any field of ${action}, or lack an id`, async () => {
      const clean = pairs(Object.fromEntries(parts.map((part) => [part, part === 'ownable' ? post : site.ada])));
      for (const [field, value] of Object.entries(clean)) {
        for (const wrong of [{ $ne: null }, [value], true, '', ...(field.endsWith('_id') ? [undefined, null] : [])]) {
          expectInvalid(
            await site.api(site.admin, `POST ${OWNERSHIPS}/${action}`, { ...clean, [field]: wrong }),
            field,
          );
        }
      }
      expect(await post.isOwnedBy(site.ada)).to.equal(true);
    });
  }

  it('may not hold a number that JSON has rounded', async () => {
    const body = `{"owner_type":"Team","owner_id":9007199254740993,"ownable_type":"Post","ownable_id":"${MISSING}"}`;
    expectInvalid(await check(body), 'owner_id');
  });

  it('is not reached behind a path that is not valid percent-encoding', async () => {
    for (const route of [`GET ${MODELS}/%E0%A4%A`, `PUT ${FLAGS}/Post/%/like`]) {
      expectInvalid(await site.api(site.admin, route), 'path');
    }
  });
});

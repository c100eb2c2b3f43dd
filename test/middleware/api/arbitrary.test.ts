import { randomUUID } from 'node:crypto';
import { expect } from 'chai';
import fc from 'fast-check';
import { flagable, isOwnable } from 'mongoose-ties';
import { define } from '../responses/blog';
import { expectDescribed, operationFor, operations } from './openapi';
import { FLAGS, JSON_TYPE, MODELS, OWNERSHIPS, useSite } from './site';

const RUNS = { seed: 20_240_612, numRuns: 600 };

const ID_TYPES = { Text: 'String', Count: 'Number', Small: 'Int32', Large: 'BigInt', Unique: 'UUID', Any: 'Mixed' };
const ODD_IDS = ['', ' ', '\0', '\ud800', '1', '-0', '1.5', '1e3', '4294967296', '9007199254740993', '9'.repeat(30)];
const ODD_NAMES = ['__proto__', 'constructor', 'toString', '$ne', 'a.b', '{#label}', 'x'.repeat(2000)];
const TYPES = ['User', 'Team', 'Post', 'post', 'Note', ...Object.keys(ID_TYPES)];

const encoded = (text: string): string => encodeURIComponent(Buffer.from(text).toString());
const mostly = <Value>(usual: fc.Arbitrary<Value>, other: fc.Arbitrary<Value>): fc.Arbitrary<Value> =>
  fc.oneof({ arbitrary: usual, weight: 8 }, other);

describe('a router that is sent anything', function () {
  this.timeout(120_000);
  const site = useSite();
  const junk = fc.oneof(fc.constantFrom(...ODD_NAMES, ...ODD_IDS), fc.string({ unit: 'binary' }));
  let known: [type: string, id: string][];

  before(async () => {
    const documents = [site.ada, site.team, await site.Post.create({})];
    for (const [name, type] of Object.entries(ID_TYPES)) {
      const _id = type === 'UUID' ? randomUUID() : '1';
      documents.push(await define(site.connection, name, { _id: type }, [isOwnable, flagable]).create({ _id }));
    }
    known = documents.map((document) => [document.constructor.modelName, document.id]);
  });

  const subject = (): fc.Arbitrary<[string, string]> =>
    fc.oneof(
      { arbitrary: fc.constantFrom(...known), weight: 2 },
      fc.tuple(mostly(fc.constantFrom(...TYPES), junk), junk),
    );

  /** Sends each request, and expects that the run as a whole has met these statuses. */
  async function survives(requests: fc.Arbitrary<[route: string, body?: unknown, raw?: object]>, wanted: number[]) {
    const statuses = new Set<number>();
    const who = mostly(fc.constant('admin'), fc.constantFrom('ada', 'auditor', 'guest'));
    const property = fc.asyncProperty(who, requests, async (name, [route, body, raw]) => {
      const answer = await site.api.unchecked(site[name], route, body, raw);
      const [method = '', path = ''] = route.split(' ');
      statuses.add(answer.status);
      if (operationFor(method, path)) expectDescribed(method, path, undefined, answer);
      else expect(answer.status, answer.text).to.be.below(500);
    });
    await fc.assert(property, RUNS);
    expect([...statuses]).to.include.members(wanted);
  }

  it('answers every odd id of every id type as a mistake or a miss', async () => {
    for (const type of Object.keys(ID_TYPES)) {
      for (const id of ODD_IDS) {
        await site.api(site.admin, `POST ${OWNERSHIPS}/remove`, { ownable_type: type, ownable_id: id });
        if (id) await site.api(site.admin, `PUT ${FLAGS}/${type}/${encoded(id)}/like`);
      }
    }
  });

  it('answers any fields as openapi.json describes, and never with a 500', () => {
    const parts = { give: ['owner'], check: ['owner'], transfer: ['from_owner', 'to_owner'], remove: [], current: [] };
    const damage = mostly<object>(
      fc.constant({}),
      fc.dictionary(fc.oneof(fc.constantFrom('owner_id', 'ownable_type', 'name'), junk), fc.jsonValue(), {
        maxKeys: 2,
      }),
    );
    const changes = fc
      .tuple(fc.constantFrom(...Object.entries(parts)), fc.array(subject(), { minLength: 3, maxLength: 3 }), damage)
      .map(([[action, owners], subjects, wrong]): [string, unknown] => {
        const fields = ['ownable', ...owners].flatMap((part, index) => [
          [`${part}_type`, subjects[index]?.[0]],
          [`${part}_id`, subjects[index]?.[1]],
        ]);
        return [`POST ${OWNERSHIPS}/${action}`, { ...Object.fromEntries(fields), ...wrong }];
      });
    const entries = fc
      .tuple(fc.record({ name: junk, model_class: mostly(fc.constantFrom(...TYPES), junk), description: junk }), damage)
      .map(([fields, wrong]): [string, unknown] => [`POST ${MODELS}`, { ...fields, ...wrong }]);
    return survives(mostly(changes, entries), [200, 201, 401, 403, 404, 409, 422]);
  });

  it('does so for any path and query', () => {
    const segment = fc.oneof(junk.map(encoded), fc.constantFrom('%', '%ff', '%00', '..', 'mine'));
    const names = ['limit', 'after', 'is_current', 'owner_id', 'owner_type', 'ownable_id', 'ownable_type'];
    const key = fc.tuple(
      mostly(fc.constantFrom(...names), segment),
      mostly(fc.constant(''), fc.constantFrom('[]', '[$ne]')),
    );
    const value = fc.oneof(segment, fc.constantFrom('1', 'true', ...known.flat()));
    const query = fc.array(
      fc.tuple(key, value).map(([parts, text]) => `${parts.join('')}=${text}`),
      { maxLength: 3 },
    );
    const requests = fc
      .tuple(
        fc.constantFrom(...operations.filter(({ requestBody }) => !requestBody)),
        mostly<string[]>(
          subject().map((parts) => parts.map(encoded)),
          fc.tuple(segment, segment),
        ),
        mostly(fc.constantFrom('like', 'upvote', 'bookmark'), segment),
        query,
      )
      .map(([{ method, template }, [model, id], type, pairs]): [string] => {
        const values: Record<string, string | undefined> = { model, id, type };
        return [`${method} ${template.replace(/{(\w+)}/g, (_, name) => values[name] ?? '')}?${pairs.join('&')}`];
      });
    return survives(requests, [200, 401, 403, 404, 422]);
  });

  it('does so for any bytes under any content headers', () => {
    const nested = fc.constantFrom(
      '['.repeat(20_000) + ']'.repeat(20_000),
      `{"owner_id":${'{"a":'.repeat(9000)}1${'}'.repeat(9001)}`,
    );
    const body = fc.oneof(
      fc.uint8Array().map((bytes) => Buffer.from(bytes)),
      fc.json(),
      nested,
    );
    const suffix = fc.oneof(fc.constantFrom(';', '; charset=utf-16', '; charset=utf-99', '; charset='), fc.string());
    const type = fc.oneof(
      fc.constant(JSON_TYPE['content-type']),
      suffix.map((text) => `application/json${text}`),
    );
    const encoding = fc.oneof(
      fc.constant('identity'),
      fc.constantFrom('identity', 'gzip', 'deflate', 'br', 'constructor'),
    );
    const routes = operations.map(({ method, template }) => `${method} ${template.replace(/{\w+}/g, 'like')}`);
    const requests = fc
      .tuple(
        fc.constantFrom(...routes),
        fc.record({ body, headers: fc.record({ 'content-type': type, 'content-encoding': encoding }) }),
      )
      .map(([route, raw]): [string, undefined, object] => [route, undefined, raw]);
    return survives(requests, [400, 415, 422]);
  });
});

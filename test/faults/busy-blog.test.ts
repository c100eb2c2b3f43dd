import { once } from 'node:events';
import { Agent, type ClientRequest, type IncomingMessage, request } from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { freshDatabaseUri } from '../support';
import type { Health } from './blog-server';
import { Child, eventually, PATIENCE_MS } from './processes';

const CONNECTIONS = 64;
const PHASES = 6;
const PHASE_MS = 5000;
/** Makes a slow machine go on for longer, so that its measurements mean as much. */
const REQUESTS_IN_A_PHASE = 400;
/** Over the last three phases, when caches are full and most code is compiled. */
const ALLOWED_GROWTH = 2 * 1024 * 1024;

interface Visitor {
  id: string;
  cookie: string;
}

type Step = [line: string, body?: object];

/** One connection, which is opened again after each hang-up. */
class Client {
  readonly #agent = new Agent({ keepAlive: true, maxSockets: 1 });

  constructor(
    private readonly port: number,
    private readonly cookie = '',
  ) {}

  #start([line, body]: Step): ClientRequest {
    const [method, path] = line.split(' ');
    const headers = { cookie: this.cookie, ...(body && { 'content-type': 'application/json' }) };
    return request({ agent: this.#agent, host: '127.0.0.1', port: this.port, method, path, headers }).end(
      JSON.stringify(body),
    );
  }

  async send(step: Step): Promise<{ status: number; body: string; cookie?: string }> {
    const [response] = (await once(this.#start(step), 'response')) as [IncomingMessage];
    const cookie = response.headers['set-cookie']?.[0]?.split(';')[0];
    return { status: response.statusCode!, body: await text(response), cookie };
  }

  /** Leaves after this long or at the answer's first byte, whichever comes first. */
  async hangUp(step: Step, afterMs: number): Promise<void> {
    const sent = this.#start(step);
    await Promise.race([once(sent, 'response'), sleep(afterMs)]);
    sent.on('error', () => undefined).destroy();
  }

  close(): void {
    this.#agent.destroy();
  }
}

function stepsFor({ id }: Visitor, other: Visitor, post: string): Step[] {
  const ownable = { ownable_type: 'Post', ownable_id: post };
  return [
    ['GET /posts'],
    [`GET /posts/${post}`],
    [`PUT /api/flags/Post/${post}/like`],
    [`PUT /api/flags/Post/${post}/upvote`],
    ['GET /posts'],
    [`PUT /api/flags/Post/${post}/downvote`],
    [`DELETE /api/flags/Post/${post}/like`],
    [`PUT /api/flags/User/${other.id}/follow`],
    ['GET /me/followers'],
    [`PATCH /posts/${post}`, { title: `By ${id}` }],
    ['POST /api/ownable/ownerships/transfer', { ...ownable, from_owner_id: id, to_owner_id: other.id }],
    [`GET /posts/${post}/history`],
    ['GET /admin/users'],
  ];
}

async function openBlog({ port, accounts }: Health): Promise<{ visitors: Visitor[]; posts: string[] }> {
  const visitors: Visitor[] = [];
  for (const { id, email, password } of accounts) {
    const guest = new Client(port);
    visitors.push({ id, cookie: (await guest.send(['POST /sign-in', { email, password }])).cookie! });
    guest.close();
  }
  const posts: string[] = [];
  const author = new Client(port, visitors[0]!.cookie);
  while (posts.length < 20) {
    const { _id } = JSON.parse((await author.send(['POST /posts', { title: 'A', text: 'a'.repeat(2000) }])).body);
    expect((await author.send([`PATCH /posts/${_id}`, { published: true }])).status).to.equal(200);
    posts.push(_id);
  }
  author.close();
  return { visitors, posts };
}

describe('the blog example under 64 connections whose clients hang up', () => {
  it('answers for 30 s with no 5xx and no unhandled rejection, and its memory levels off', async () => {
    const server = new Child<'health', Health>('./blog-server.ts', [freshDatabaseUri()]);
    const start = (await server.ask('health'))!;
    const { visitors, posts } = await openBlog(start);
    const succeeded = new Set<number>();
    let sent = 0;

    async function visit(seat: number, goesOn: () => boolean): Promise<void> {
      const [visitor, other] = [visitors[seat % visitors.length]!, visitors[(seat + 1) % visitors.length]!];
      const client = new Client(start.port, visitor.cookie);
      let lastMs = 0;
      try {
        while (goesOn()) {
          const turn = sent++;
          const steps = stepsFor(visitor, other, posts[turn % posts.length]!);
          const step = steps[turn % steps.length]!;
          if (turn % 7 < 2) {
            // Scaled by the last answer's time, so that hang-ups fall in every stage of a request at any speed.
            await client.hangUp(step, (lastMs * (turn % 11)) / 10);
            continue;
          }
          const began = performance.now();
          const { status, body } = await client.send(step);
          lastMs = performance.now() - began;
          expect(status, `${step[0]}: ${body}`).to.be.oneOf([200, 403, 409]);
          if (status === 200) succeeded.add(turn % steps.length);
          if (step[0] === 'GET /posts') expect(JSON.parse(body)[0]).to.include.keys('ownership', 'flags');
        }
      } finally {
        client.close();
      }
    }

    const phases: Health[] = [];
    while (phases.length < PHASES) {
      const [until, enough] = [performance.now() + PHASE_MS, sent + REQUESTS_IN_A_PHASE];
      const goesOn = (): boolean => performance.now() < until || sent < enough;
      await Promise.all(Array.from({ length: CONNECTIONS }, (_, seat) => visit(seat, goesOn)));
      // Handlers whose clients have gone may still be running.
      const health = await eventually(async () => {
        const now = (await server.ask('health'))!;
        expect(now.retained, 'responses in memory').to.equal(0);
        return now;
      });
      expect(health.problems).to.eql([]);
      phases.push(health);
    }

    const [middle, last] = [phases[PHASES / 2 - 1]!, phases.at(-1)!];
    expect(succeeded.size, 'kinds of request that succeeded').to.equal(stepsFor(visitors[0]!, visitors[0]!, '').length);
    expect(last.abandoned, 'hang-ups in mid-response').to.be.above(0);
    expect(last.bytes - middle.bytes, 'bytes gained in the second half').to.be.below(ALLOWED_GROWTH);
  }).timeout(PATIENCE_MS);
});

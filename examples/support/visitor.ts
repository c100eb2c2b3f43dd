import { STATUS_CODES } from 'node:http';
import { inspect } from 'node:util';

/** Starts a part of a demo's output. */
export function heading(text: string): void {
  console.log(`\n## ${text}`);
}

/** The `_id` or the `id` of what an answer holds. */
export function idOf(answer: unknown): string {
  if (typeof answer === 'object' && answer !== null && '_id' in answer) return String(answer._id);
  if (typeof answer === 'object' && answer !== null && 'id' in answer) return String(answer.id);
  throw new Error(`${inspect(answer)} has no id.`);
}

function show(value: unknown): string {
  const text = inspect(value, { depth: null, compact: 3, breakLength: 110, colors: process.stdout.isTTY });
  return text.replaceAll('\n', '\n  ');
}

/** An HTTP client that keeps its cookie, and prints each request and its answer. */
export class Visitor {
  constructor(
    private readonly name: string,
    private readonly address: string,
    private readonly headers: Record<string, string> = {},
  ) {}

  /** Sends a request such as `GET /posts`, and fails unless the answer has the expected status. */
  async send(request: string, expected: number, body?: object): Promise<unknown> {
    const [method, path = ''] = request.split(' ');
    console.log(`\n${this.name}: ${request}${body ? ` ${show(body)}` : ''}`);
    const response = await fetch(this.address + path, {
      method,
      headers: { accept: 'application/json', 'content-type': 'application/json', ...this.headers },
      body: JSON.stringify(body),
    });
    const [cookie] = response.headers.get('set-cookie')?.split(';') ?? [];
    if (cookie) this.headers.cookie = cookie;

    const { status } = response;
    const answer: unknown = status === 204 ? undefined : await response.json();
    console.log(`  ${String(status)} ${STATUS_CODES[status] ?? ''}${answer === undefined ? '' : ` ${show(answer)}`}`);
    if (status !== expected) throw new Error(`${request} should have answered ${String(expected)}.`);
    return answer;
  }
}

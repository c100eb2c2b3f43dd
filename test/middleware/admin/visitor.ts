import { expect } from 'chai';

type Values = Record<string, string | string[]>;

const ENTITIES: Record<string, string> = { amp: '&', lt: '<', gt: '>', quot: '"', '#39': "'" };

function unescaped(html: string): string {
  return html.replace(/&(amp|lt|gt|quot|#39);/g, (_, name: string) => ENTITIES[name] ?? '');
}

function textOf(html: string): string {
  return unescaped(
    html
      .replace(/<[^>]*>/g, ' ')
      .replace(/\s+/g, ' ')
      .trim(),
  );
}

function tagsIn(html: string, name: string): Record<string, string>[] {
  return Array.from(html.matchAll(new RegExp(`<${name}\\b([^>]*)>`, 'g')), ([, attributes = '']) =>
    Object.fromEntries(
      Array.from(attributes.matchAll(/([\w-]+)(?:="([^"]*)")?/g), ([, key, value = '']) => [key, unescaped(value)]),
    ),
  );
}

/** An answer, read as a person would read it. */
export class Page {
  constructor(
    readonly status: number,
    readonly headers: Headers,
    readonly html: string,
  ) {}

  get text(): string {
    return textOf(/<main.*<\/main>/s.exec(this.html)?.[0] ?? '');
  }

  /** The text of each row of the tables. */
  get rows(): string[] {
    const bodies = this.html.match(/<tbody>.*?<\/tbody>/gs)?.join('') ?? '';
    return (bodies.match(/<tr>.*?<\/tr>/gs) ?? []).map(textOf);
  }

  get notice(): string | undefined {
    return this.#inner(/role="status">(.*?)<\/p>/s);
  }

  errorAt(field: string): string | undefined {
    return this.#inner(new RegExp(`id="(?:field-)?${field}-error">(.*?)</p>`, 's'));
  }

  tags(name: string): Record<string, string>[] {
    return tagsIn(this.html, name);
  }

  input(name: string, value?: string): Record<string, string> | undefined {
    return this.tags('input').find((input) => input.name === name && (value === undefined || input.value === value));
  }

  link(rel: 'next' | 'prev'): string | undefined {
    return this.tags('a').find((link) => link.rel === rel)?.href;
  }

  /** What a browser would send for the form that posts to this address, with some boxes clicked. */
  form(action: string, ...clicks: string[]): URLSearchParams {
    const forms = this.html.match(/<form[^>]*method="post".*?<\/form>/gs) ?? [];
    const form = forms.find((html) => tagsIn(html, 'form')[0]?.action?.split('?')[0]?.endsWith(action));
    expect(form, `a form that posts to ${action}`).to.be.a('string');
    const isTicked = (box: Record<string, string>) => 'checked' in box !== clicks.includes(box.value ?? '');
    const sent = tagsIn(form ?? '', 'input').filter(
      (input) => !('disabled' in input) && (input.type !== 'checkbox' || isTicked(input)),
    );
    return new URLSearchParams(sent.map(({ name = '', value = '' }): [string, string] => [name, value]));
  }

  #inner(pattern: RegExp): string | undefined {
    const html = pattern.exec(this.html)?.[1];
    return html === undefined ? undefined : textOf(html);
  }
}

/** An HTTP client for one user. Its paths are below the mount, except for those of `open`. */
export class Visitor {
  #token: string | undefined;

  constructor(
    readonly origin: string,
    readonly base: string,
    readonly cookie?: string,
  ) {}

  async open(address: string | undefined, init: RequestInit = {}): Promise<Page> {
    expect(address).to.match(/^\/(?!\/)/);
    const headers = { ...(this.cookie && { cookie: `user=${this.cookie}` }), ...init.headers };
    const response = await fetch(this.origin + address, { redirect: 'manual', ...init, headers });
    return new Page(response.status, response.headers, await response.text());
  }

  get(path = ''): Promise<Page> {
    return this.open(this.base + path || '/');
  }

  /** The token of the first form that this user can reach. */
  async token(): Promise<string> {
    for (const path of ['/roles', '/permissions']) this.#token ??= (await this.get(path)).input('_csrf')?.value;
    if (this.#token) return this.#token;
    for (const { href = '' } of (await this.get()).tags('a')) {
      if (href.startsWith('/')) this.#token ??= (await this.open(href)).input('_csrf')?.value;
    }
    return this.#token ?? '';
  }

  /** Follows a page's first "Remove" link, and gives the form that confirms it. */
  async removalOn(page: Page): Promise<URLSearchParams> {
    return (await this.open(page.tags('a').find(({ href }) => href?.includes('/remove?'))?.href)).form('/remove');
  }

  /** Posts exactly this body. */
  send(path: string, body: URLSearchParams): Promise<Page> {
    return this.open(this.base + path, { method: 'POST', body });
  }

  /** Posts these fields, with the user's token unless they hold one. */
  async post(path: string, values: Values = {}): Promise<Page> {
    const fields = Object.entries({ _csrf: values._csrf ?? (await this.token()), ...values });
    return this.send(
      path,
      new URLSearchParams(
        fields.flatMap(([name, value]) => [value].flat().map((item): [string, string] => [name, item])),
      ),
    );
  }

  /** Posts a change that must succeed, and gives the page that it leads to. */
  async change(path: string, values: Values | URLSearchParams = {}): Promise<Page> {
    const answer = await (values instanceof URLSearchParams ? this.send(path, values) : this.post(path, values));
    expect(answer.status, answer.text).to.equal(303);
    return this.open(answer.headers.get('location') ?? undefined);
  }
}

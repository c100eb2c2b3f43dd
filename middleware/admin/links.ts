import type { Request } from 'express';
import type { Label } from '../../lib/admin/labels';
import type { GrantKind } from '../../lib/roles/rows';

/** The parameters of an address. Empty ones are left out. */
export type QueryParameters = Record<string, string | number | undefined>;

export const STYLESHEET = 'admin.css';

/** Ids that a route or a browser would take for something else. In an address they get a `~` in front. */
const RESERVED = /^(~|(roles|permissions|matrix|activity|why|ownership|places|admin\.css|\.\.?)$)/i;

function segmentOf(id: string): string {
  return encodeURIComponent(RESERVED.test(id) ? `~${id}` : id);
}

/** The id in the request's address. */
export function idIn(req: Request): string {
  return String(req.params.id ?? '').replace(/^~/, '');
}

/** The addresses of the pages, from the root of the site. */
export class Links {
  readonly #base: string;

  constructor({ baseUrl }: Request) {
    // A mount path with a parameter holds the client's own text, which must not turn a link into one to another host.
    this.#base = baseUrl.replaceAll('\\', '%5C').replace(/^\/+/, '/').replace(/\/$/, '');
  }

  get users(): string {
    return this.#base || '/';
  }

  get matrix(): string {
    return `${this.list('role')}/matrix`;
  }

  /** A page that has no id in its path, such as `why` or `ownership/history`. */
  page(path: string, parameters: QueryParameters = {}): string {
    return this.with(`${this.#base}/${path}`, parameters);
  }

  place({ type, id }: Pick<Label, 'type' | 'id'>): string {
    return `${this.#base}/places/${encodeURIComponent(type)}/${segmentOf(id)}`;
  }

  history({ type, id }: Pick<Label, 'type' | 'id'>): string {
    return this.page('ownership/history', { type, thing: id });
  }

  /** The confirmation of a removal. `from` is `place` to return to the place's page afterwards. */
  removal(
    user: string,
    kind: GrantKind,
    id: string,
    place?: { type: string; id: { toString(): string } } | null,
    from?: string,
  ): string {
    return this.with(`${this.user(user)}/${kind}s/remove`, {
      [kind]: id,
      in_type: place?.type,
      in_id: place?.id.toString(),
      from,
    });
  }

  get stylesheet(): string {
    return `${this.#base}/${STYLESHEET}`;
  }

  user(id: string): string {
    return `${this.#base}/${segmentOf(id)}`;
  }

  list(kind: GrantKind): string {
    return `${this.#base}/${kind}s`;
  }

  item(kind: GrantKind, id: string): string {
    return `${this.list(kind)}/${segmentOf(id)}`;
  }

  with(path: string, parameters: QueryParameters): string {
    const given = Object.entries(parameters).filter(([, value]) => value !== undefined && value !== '');
    const query = new URLSearchParams(given.map(([name, value]): [string, string] => [name, String(value)])).toString();
    return query === '' ? path : `${path}${path.includes('?') ? '&' : '?'}${query}`;
  }
}

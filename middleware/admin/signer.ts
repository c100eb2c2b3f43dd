import { createHmac, timingSafeEqual } from 'node:crypto';
import type { Ref } from '../../lib/core/subjects/refs';

const LIFETIMES_MS = { form: 24 * 60 * 60 * 1000, notice: 5 * 60 * 1000 };

type Purpose = keyof typeof LIFETIMES_MS;

/** Makes and checks tokens that hold for one user of one database. Nothing is stored, so the pages need no session. */
export class Signer {
  readonly #secret: string;
  readonly #user: Ref;

  constructor(secret: string, user: Ref) {
    this.#secret = secret;
    this.#user = user;
  }

  sign(purpose: Purpose, text = ''): string {
    return this.#token(purpose, text, Date.now() + LIFETIMES_MS[purpose]);
  }

  accepts(token: string, purpose: Purpose, text = ''): boolean {
    const end = Number.parseInt(token, 36);
    const [given, expected] = [Buffer.from(token), Buffer.from(this.#token(purpose, text, end))];
    return end > Date.now() && given.length === expected.length && timingSafeEqual(given, expected);
  }

  #token(purpose: Purpose, text: string, end: number): string {
    const signed = JSON.stringify(['mongoose-ties', purpose, this.#user.model.db.name, this.#user.key, end, text]);
    return `${end.toString(36)}.${createHmac('sha256', this.#secret).update(signed).digest('base64url')}`;
  }
}

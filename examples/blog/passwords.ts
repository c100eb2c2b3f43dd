import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto';
import { promisify } from 'node:util';

const derive = promisify<string, string, number, Buffer>(scrypt);
const KEY_BYTES = 64;

/** Gives `salt:key`, both in hex. */
export async function hashPassword(password: string): Promise<string> {
  const salt = randomBytes(16).toString('hex');
  return `${salt}:${(await derive(password, salt, KEY_BYTES)).toString('hex')}`;
}

/** Does the same work when there is no hash, so that timing does not tell which accounts exist. */
export async function verifyPassword(password: string, hash = ''): Promise<boolean> {
  const [salt = '', key = ''] = hash.split(':');
  const [actual, expected] = [await derive(password, salt, KEY_BYTES), Buffer.from(key, 'hex')];
  return expected.length === KEY_BYTES && timingSafeEqual(actual, expected);
}

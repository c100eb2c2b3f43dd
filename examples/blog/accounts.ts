import { randomBytes } from 'node:crypto';
import { asSystem, type RoleName } from 'mongoose-ties';
import type { Models } from './models';
import { hashPassword } from './passwords';

export interface Account {
  id: string;
  name: string;
  email: string;
  password: string;
}

/** Adds a made-up person with a random password. Only its hash is stored. */
export async function addAccount({ User }: Models, name: string, role?: RoleName): Promise<Account> {
  const email = `${name.toLowerCase()}@example.com`;
  const password = randomBytes(6).toString('hex');
  const user = await User.create({ name, email, passwordHash: await hashPassword(password) });
  if (role) await asSystem(() => user.addRole(role));
  return { id: user.id, name, email, password };
}

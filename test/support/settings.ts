import { configure, events, type TiesEvents, type TiesOptions } from 'mongoose-ties';
import { config } from '../../lib/core/config';
import { defer } from './cleanup';

/** Changes options until the calling test or suite ends. */
export function configureForTest(options: TiesOptions): void {
  const before = config();
  defer(() => configure(before));
  configure(options);
}

/** Declares the same tests twice: with strict mode on, and with it off. */
export function withAndWithoutStrict(title: string, declare: (strict: boolean) => void): void {
  for (const strict of [true, false]) {
    describe(`${title}, with strict mode ${strict ? 'on' : 'off'}`, () => {
      beforeEach(() => configureForTest({ strict }));
      declare(strict);
    });
  }
}

/** Adds a listener until the calling test or suite ends. */
export function listenTo(name: keyof TiesEvents, listener: (event: any) => unknown): void {
  events.on(name, listener);
  defer(() => events.off(name, listener));
}

// Gives things a new owner: checks that the user may, records the change and makes it.

import { recorded } from '../activity/record';
import { resolveModel } from '../core/mongoose/models';
import { type Identity, Ref } from '../core/subjects/refs';
import { transferAll } from '../ownership/bulk';
import { type ChangeOptions, give, transfer } from '../ownership/write';
import { causeOf, type Changer, judge } from './changer';

function optionsFor(changer: Changer): ChangeOptions {
  return { ...causeOf(changer), session: changer.context.session };
}

/**
 * Transfers one thing. It throws if the owner has changed since the caller looked.
 * @param from The present owner, or `undefined` if the thing has none.
 */
export async function transferThing(changer: Changer, thing: Ref, from: Identity | undefined, to: Ref): Promise<void> {
  judge(changer, ({ authority }) => authority.objectionToTransferTo(to));
  const options = optionsFor(changer);
  await recorded(changer, { action: 'transferred', thing, from, to }, async () => {
    if (!from) return (await give(to, thing, { ...options, ifUnowned: true })).changed;
    await transfer(new Ref(resolveModel(thing.model.db, from.type), from.id), to, thing, options);
    return true;
  });
}

/**
 * Transfers all that someone owns, and resolves to the number of things.
 * @param expected The count that the entry shows until the real one is known, and keeps if the transfer is interrupted.
 */
export async function transferEverything(changer: Changer, from: Ref, to: Ref, expected: number): Promise<number> {
  judge(changer, ({ authority }) => authority.objectionToTransferTo(to));
  return recorded(changer, { action: 'transferred_all', from, to, count: expected }, () =>
    transferAll(from, to, optionsFor(changer)),
  );
}

// The entries in the activity for changes of ownership that the application's code makes.

import { originOfCall, recorded } from '../activity/record';
import { personKeyOf } from '../activity/rows';
import { type Identity, subjectKey } from '../core/subjects/refs';
import { loadPlacesAround } from '../core/subjects/within';
import { groupBy } from '../core/values';
import { ownersOf } from './who-owns-what';
import type { ChangeCall } from './write';

/** Makes a change of one thing, with an entry if the call gets one. `changed` tells from its result whether it was made. */
export async function recordingChange<Result>(
  { context, cause }: ChangeCall,
  { thing, from, to }: { thing: Identity; from: Identity | null | undefined; to?: Identity },
  make: () => Promise<Result>,
  changed: (result: Result) => boolean,
): Promise<Result> {
  const origin = originOfCall(context, cause.by ?? undefined);
  if (!origin) return make();
  const former = from === undefined ? (await ownersOf(context, [thing])).get(subjectKey(thing)) : from;
  let result: Result | undefined;
  const entry = { action: to ? 'transferred' : 'released', thing, from: former ?? undefined, to } as const;
  await recorded(origin, entry, async () => changed((result = await make())));
  return result as Result;
}

/** Gives several things away. They get one entry for each place that they lie in, so that its log has it. */
export async function recordingBatch(
  call: ChangeCall,
  { from, to }: { from?: Identity; to: Identity },
  things: Identity[],
  give: (things: Identity[]) => Promise<number>,
): Promise<number> {
  const { context, cause } = call;
  const origin = originOfCall(context, cause.by ?? undefined);
  if (!origin) return give(things);
  const around = await loadPlacesAround(context, things);
  const placeOf = (thing: Identity): Identity | undefined => around(thing)[1];
  let count = 0;
  for (const own of groupBy(things, (thing) => personKeyOf(placeOf(thing) ?? { type: '', id: '' })).values()) {
    const [thing] = own;
    const entry = { action: 'transferred_all', from, to, place: placeOf(thing), count: own.length } as const;
    count += await (own.length === 1
      ? recordingChange(call, { thing, from, to }, () => give(own), Boolean)
      : recorded(origin, entry, () => give(own)));
  }
  return count;
}

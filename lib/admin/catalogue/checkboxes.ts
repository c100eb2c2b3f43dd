import { unique } from '../../core/values';

/** A group of checkboxes, as it is sent and as it was shown. */
export interface Ticks {
  now: readonly string[];
  was: readonly string[];
}

/** What an editor changed. Writing only this leaves in place what someone else changed while the form was open. */
export function differenceOf({ now, was }: Ticks): { add: string[]; remove: string[] } {
  const without = (list: readonly string[], others: Set<string>): string[] =>
    unique(list).filter((item) => !others.has(item));
  return { add: without(now, new Set(was)), remove: without(was, new Set(now)) };
}

/** Whether a box is ticked: as it is stored, unless the editor changed it in a form that was refused. */
export function tickedAfter(refused: Ticks): (value: string, stored: boolean) => boolean {
  const { add, remove } = differenceOf(refused);
  return (value, stored) => add.includes(value) || (stored && !remove.includes(value));
}

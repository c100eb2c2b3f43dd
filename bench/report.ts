import type { Result, Timing } from './measure';

export function isMet({ target = Infinity, mostWaits = Infinity, timings: [ours, rival] }: Result): boolean {
  return rival.ratio[1] <= target && ours.waits <= mostWaits;
}

export function formatCount(count: number): string {
  return count.toLocaleString('en');
}

export function formatRatio(ratio: number): string {
  return ratio < 0.1 ? ratio.toPrecision(2) : ratio.toFixed(2);
}

function formatTiming({ name, milliseconds, commands, waits, ratio }: Timing, index: number): string {
  const [low, median, high] = ratio.map(formatRatio) as [string, string, string];
  return [
    `  ${name.padEnd(34)}`,
    `${(milliseconds < 100 ? milliseconds.toPrecision(3) : milliseconds.toFixed(0)).padStart(8)} ms`,
    `${String(commands).padStart(4)} commands`,
    `${String(waits).padStart(3)} waits`,
    index === 0 ? '' : `the first takes ${median} times this (${low} to ${high})`,
  ].join('  ');
}

export function formatResult(result: Result): string {
  const { title, target, mostWaits, rounds, timings } = result;
  const waits = mostWaits === undefined ? '' : `, waits at most ${String(mostWaits)}`;
  const outcome = target === undefined ? '' : `, target ${String(target)}${waits}: ${isMet(result) ? 'met' : 'MISSED'}`;
  return [`${title} (${String(rounds)} rounds${outcome})`, ...timings.map(formatTiming)].join('\n');
}

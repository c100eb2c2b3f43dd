import type { Result } from './measure';
import { formatRatio } from './report';

const WIDTH = 940;
const LEFT = 450;
const PLOT_WIDTH = 430;
const TOP = 70;
const ROW_HEIGHT = 40;

const STYLE = `
  text { font: 13px system-ui, sans-serif; fill: #1f2328 }
  .heading { font-size: 15px; font-weight: 600 }
  .note { font-size: 11px; fill: #59636e }
  .grid { stroke: #d1d9e0 }
  .par { stroke: #59636e }
  .quicker { fill: #6ea8dc }
  .slower { fill: #e8a04c }
  .spread { stroke: #1f2328; stroke-width: 1.5 }`;

function element(name: string, attributes: Record<string, string | number>, text = ''): string {
  const shown = (value: string | number): string | number =>
    typeof value === 'number' ? Math.round(value * 10) / 10 : value;
  const list = Object.entries(attributes).map(([key, value]) => `${key}="${String(shown(value))}"`);
  return `<${name} ${list.join(' ')}>${text.replaceAll('&', '&amp;').replaceAll('<', '&lt;')}</${name}>`;
}

function drawRow(result: Result, y: number, xOf: (ratio: number) => number): string[] {
  const { title, timings } = result;
  const [low, median, high] = timings[1].ratio;
  return [
    element('text', { x: 16, y: y + 16 }, title),
    element('text', { x: 16, y: y + 30, class: 'note' }, `beside ${timings[1].name}`),
    element('rect', {
      x: LEFT,
      y: y + 10,
      width: xOf(median) - LEFT,
      height: 18,
      class: median <= 1 ? 'quicker' : 'slower',
    }),
    element('line', { x1: xOf(low), x2: xOf(high), y1: y + 19, y2: y + 19, class: 'spread' }),
    element('text', { x: WIDTH - 16, y: y + 24, 'text-anchor': 'end' }, formatRatio(median)),
  ];
}

/** One bar for each comparison that has a target. */
export function drawChart(results: readonly Result[]): string {
  const rows = results.filter(({ target }) => target !== undefined);
  const reach = Math.max(1, ...rows.map(({ timings }) => timings[1].ratio[2]));
  const step = reach > 2 ? 0.5 : 0.25;
  const ticks = Array.from({ length: Math.ceil(reach / step) + 1 }, (_, index) => index * step);
  const xOf = (ratio: number): number => LEFT + (ratio / (ticks.at(-1) ?? 1)) * PLOT_WIDTH;
  const bottom = TOP + rows.length * ROW_HEIGHT;
  const height = bottom + 32;
  const legend = 'Shorter is faster. The black line spans the middle half of the rounds.';
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${String(WIDTH)} ${String(height)}" role="img">`,
    `<style>${STYLE}\n</style>`,
    element('rect', { width: WIDTH, height, fill: '#fff' }),
    element('text', { x: 16, y: 28, class: 'heading' }, "Time taken by mongoose-ties, as a multiple of its rival's"),
    element('text', { x: 16, y: 47, class: 'note' }, legend),
    ...ticks.flatMap((tick) => [
      element('line', { x1: xOf(tick), x2: xOf(tick), y1: TOP, y2: bottom, class: tick === 1 ? 'par' : 'grid' }),
      element('text', { x: xOf(tick), y: bottom + 16, class: 'note', 'text-anchor': 'middle' }, String(tick)),
    ]),
    ...rows.flatMap((result, index) => drawRow(result, TOP + index * ROW_HEIGHT, xOf)),
    '</svg>\n',
  ].join('\n');
}

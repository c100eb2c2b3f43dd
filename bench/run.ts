import { execFileSync, fork } from 'node:child_process';
import { once } from 'node:events';
import { cpSync, rmSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { parseArgs } from 'node:util';
import { ALL_CASES, CASES, GROWTH, type CaseToRun } from './case-list';
import { drawChart } from './chart';
import type { Result } from './measure';
import { isMet } from './report';

const USAGE = `Usage: npm run bench -- [names] [options]

  Cases, all of which run when none is named: ${Object.keys(CASES).join(', ')}
  Growth, which takes many minutes: ${Object.keys(GROWTH).join(', ')}; or growth for all of these
  all runs every case of both kinds

  --seconds <n>   How long each comparison is timed (10)
  --rows <n>      The larger size in holdings, rows and memory; sharing takes a tenth (1000000)
  --members <n>   0 for a standalone server (the default), 1 or 3 for a replica set
  --chart <file>  Draws the ratios as an SVG, without those of growth
  --profile <dir> Writes a CPU profile of each case there`;

const ROOT = path.join(__dirname, '..');
const BUILD = path.join(ROOT, 'node_modules/.cache/mongoose-ties-bench');

/** tsx turns every export into a getter, which users of the package do not pay for. */
function compile(): void {
  rmSync(BUILD, { recursive: true, force: true });
  const options = ['--noEmit', 'false', '--noCheck', '--rootDir', ROOT, '--outDir', BUILD];
  execFileSync(process.execPath, [require.resolve('typescript/bin/tsc'), '-p', ROOT, ...options], { stdio: 'inherit' });
  cpSync(path.join(ROOT, 'middleware/admin/views'), path.join(BUILD, 'middleware/admin/views'), { recursive: true });
}

/** Each case gets a process and a server of its own, so that none inherits another's heap or compiled code. */
async function runCase(wanted: CaseToRun, nodeOptions: string[]): Promise<Result[]> {
  const execArgv = [...nodeOptions, ...(wanted.name === 'memory' ? ['--max-old-space-size=256'] : [])];
  const worker = fork(path.join(BUILD, 'bench/worker.js'), [JSON.stringify(wanted)], { execArgv });
  const results: Result[] = [];
  worker.on('message', (result) => results.push(result as Result));
  const [code] = (await once(worker, 'close')) as [number | null];
  if (code !== 0) throw new Error(`The case ${wanted.name} failed.`);
  return results;
}

function readArguments(): { cases: CaseToRun[]; chart?: string; profile?: string } {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      seconds: { type: 'string', default: '10' },
      rows: { type: 'string', default: '1000000' },
      members: { type: 'string', default: '0' },
      chart: { type: 'string' },
      profile: { type: 'string' },
    },
  });
  const [seconds, rows] = [Number(values.seconds), Number(values.rows)];
  const members = ([0, 1, 3] as const).find((count) => String(count) === values.members);
  if (!(seconds > 0)) throw new Error('--seconds must be above 0.');
  if (!(rows > 0 && rows % 20_000 === 0)) throw new Error('--rows must be a multiple of 20000.');
  if (members === undefined) throw new Error('--members must be 0, 1 or 3.');
  const groups = new Map(Object.entries({ growth: Object.keys(GROWTH), all: Object.keys(ALL_CASES) }));
  const named = positionals.flatMap((name) => groups.get(name) ?? name);
  const unknown = named.find((name) => !Object.hasOwn(ALL_CASES, name));
  if (unknown !== undefined) throw new Error(`There is no case "${unknown}".`);
  const names = named.length > 0 ? named : Object.keys(CASES);
  return { ...values, cases: names.map((name) => ({ name, seconds, rows, members })) };
}

async function main({ cases, chart, profile }: ReturnType<typeof readArguments>): Promise<void> {
  compile();
  const nodeOptions = profile === undefined ? [] : ['--cpu-prof', `--cpu-prof-dir=${profile}`];
  const results: Result[] = [];
  const drawn: Result[] = [];
  for (const wanted of cases) {
    const own = await runCase(wanted, nodeOptions);
    results.push(...own);
    if (wanted.name in CASES) drawn.push(...own);
  }
  const missed = results.filter((result) => !isMet(result));
  if (results.length > 0) console.log(`\nTargets missed: ${missed.map(({ title }) => title).join('; ') || 'none'}`);
  if (chart !== undefined) writeFileSync(chart, drawChart(drawn));
}

try {
  main(readArguments()).catch((error: unknown) => {
    console.error(error);
    process.exitCode = 1;
  });
} catch (error) {
  console.error(`${(error as Error).message}\n\n${USAGE}`);
  process.exitCode = 2;
}

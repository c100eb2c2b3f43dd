import { mkdir, mkdtemp, rename, rm } from 'node:fs/promises';
import path from 'node:path';
import type { Series } from './database-types';
import { cachePath, findOnPath, isExecutable, run, showingDownload } from './programs';

const INSTALLERS = ['micromamba', 'mamba', 'conda'];

/** Where conda-forge's mongod is kept. Its mongos lies beside it. */
export function condaMongodPath(series: Series): string {
  return path.join(cachePath(`mongodb-${series}`), 'bin', 'mongod');
}

/**
 * Installs conda-forge's MongoDB in the cache. Each call works in a folder of its own and ends with an atomic rename,
 * so processes that fetch at once need no lock and never see half an installation.
 */
export async function fetchCondaMongod(series: Series): Promise<string> {
  const mongod = condaMongodPath(series);
  if (isExecutable(mongod)) return mongod;
  const installer = INSTALLERS.map(findOnPath).find((found) => found !== undefined);
  if (!installer) throw new Error(`none of ${INSTALLERS.join(', ')} is on PATH`);

  const target = cachePath(`mongodb-${series}`);
  await mkdir(path.dirname(target), { recursive: true });
  const scratch = await mkdtemp(`${target}.fetch-`);
  const prefix = path.join(scratch, 'prefix');
  const args = ['create', '--yes', '--prefix', prefix, '--override-channels', '--channel', 'conda-forge'];
  try {
    await showingDownload(`MongoDB ${series} from conda-forge`, () => run(installer, [...args, `mongodb=${series}`]));
    // This keeps a server that cannot start here out of the cache.
    await run(path.join(prefix, 'bin', 'mongod'), ['--version']);
    await rename(prefix, target).catch((error: unknown) => {
      // Unless another process was quicker.
      if (!isExecutable(mongod)) throw error;
    });
    return mongod;
  } finally {
    await rm(scratch, { recursive: true, force: true });
  }
}

import { ALL_CASES, type CaseToRun } from './case-list';
import { Lab } from './lab';

async function main(wanted: CaseToRun): Promise<void> {
  const lab = await Lab.open(wanted);
  try {
    console.log(`\n# ${wanted.name}: ${await lab.describe()}`);
    await ALL_CASES[wanted.name]?.(lab);
  } finally {
    await lab.close();
  }
}

main(JSON.parse(process.argv[2] ?? '') as CaseToRun).catch((error: unknown) => {
  console.error(error);
  process.exitCode = 1;
});

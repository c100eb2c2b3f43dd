import { CASES, GROWTH, type Order } from './case-list';
import { Lab } from './lab';

async function main(order: Order): Promise<void> {
  const lab = await Lab.open(order);
  try {
    console.log(`\n# ${order.name}: ${await lab.describe()}`);
    await { ...CASES, ...GROWTH }[order.name]?.(lab);
  } finally {
    await lab.close();
  }
}

main(JSON.parse(process.argv[2] ?? '') as Order).catch((error: unknown) => {
  console.error(error);
  process.exitCode = 1;
});

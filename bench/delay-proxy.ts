// A process that stands for a network: it passes connections on to a server, and holds each request for a millisecond.
import net, { type AddressInfo } from 'node:net';

const DELAY_MS = 1;

const [host, port] = process.argv.slice(2);

const proxy = net.createServer({ noDelay: true }, (client) => {
  const server = net.connect({ host, port: Number(port), noDelay: true });
  // Timers of one length fire in the order in which they were set, so the chunks keep theirs.
  client.on('data', (chunk) => setTimeout(() => server.write(chunk), DELAY_MS));
  server.pipe(client);
  for (const [one, other] of [
    [client, server],
    [server, client],
  ] as const) {
    one.on('error', () => other.destroy()).on('close', () => other.destroy());
  }
});

proxy.listen(0, '127.0.0.1', () => process.send?.((proxy.address() as AddressInfo).port));
process.on('disconnect', () => process.exit());

// Usage: HOST PORT. A classic sidecar's postStart hook: the kubelet starts the app only once this has ended.
import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

const [host, port] = process.argv.slice(2);
const deadline = Date.now() + 60_000;

while (Date.now() < deadline) {
  try {
    await once(connect(Number(port), host), 'connect');
    process.exit(0);
  } catch {
    await sleep(100);
  }
}
console.error(`Postern did not listen on ${host}:${port} within a minute; its log says why`);
process.exit(1);

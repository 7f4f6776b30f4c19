/**
 * Every way in and every stage, with faults, client aborts and reloads. It fails unless every call gets its one answer,
 * Postern's counters equal the app's and the receiver's, and memory, sockets and timers level off. Needs Linux, root,
 * two cores, nft, helm and `npm run build`.
 *
 *     npm run soak -- --seconds 90
 */
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { defaultPki } from '../test/support/certs.ts';
import { captureConfig, capturePorts, isolate, makeCa } from './rig/capture.ts';
import { main, readFlags, refuse } from './rig/harness.ts';
import { RUNTIME_FLAGS, runtimeOf, startPostern } from './rig/postern.ts';
import { describeMachine, exactly, figure, judge, table } from './rig/report.ts';
import { audit } from './soak/audit.ts';
import { CONFIG, HOSTS } from './soak/kinds.ts';
import { Ledger } from './soak/ledger.ts';
import { reportLevels, socketsOf, watchLevels } from './soak/levels.ts';
import { startReceivers } from './soak/receivers.ts';
import { keepReloading, reload } from './soak/reloads.ts';
import { CYCLE_SECONDS, Traffic } from './soak/traffic.ts';

const flags = readFlags({
  seconds: [600, 'The length of the load. In a short run, memory may still be warming up at the end.'],
  rate: [100, 'Calls a second. Many of them cost a TLS handshake, so a busy machine needs fewer.'],
  ...RUNTIME_FLAGS,
});
const { seconds, rate } = flags;
if (seconds % (3 * CYCLE_SECONDS) !== 0)
  refuse(`--seconds must be a multiple of ${3 * CYCLE_SECONDS}, so that each third of the run has the same outages.`);
await isolate('Run the soak as root.');

/** Gives a number time to fall to zero, and returns its last value. */
async function settled(read: () => number | Promise<number>, limitSeconds: number): Promise<number> {
  const end = performance.now() + limitSeconds * 1000;
  for (;;) {
    const value = await read();
    if (value <= 0 || performance.now() > end) return value;
    await sleep(100);
  }
}

await main(seconds + 180, async () => {
  const runtime = runtimeOf(flags);
  describeMachine(runtime, []);
  const ledger = new Ledger();
  const receivers = await startReceivers(ledger);
  const intercept = makeCa(runtime);
  const config = { ...CONFIG, ...captureConfig([receivers.steady.port]), proxy: { intercept } };
  capturePorts(runtime, [receivers.steady.port]);
  const postern = await startPostern(runtime, Object.values(HOSTS), config);
  const gauge = (name: string, labels?: object) => async (): Promise<number> => {
    const metrics = await postern.metrics();
    return metrics.select(name, labels).length > 0 ? metrics.sum(name, labels) : Number.NaN;
  };
  await sleep(200);
  const socketsAtRest = socketsOf(postern.pid);

  const cas = { postern: readFileSync(intercept.caCert, 'utf8'), receiver: (await defaultPki()).ca.cert };
  const traffic = new Traffic(ledger, receivers, { proxyPort: postern.port, cas });
  const [samples] = await Promise.all([
    watchLevels(postern, seconds),
    traffic.run(rate, seconds),
    keepReloading(postern, config, ledger, seconds),
  ]).catch(async (error) => {
    // A crash shows first as a broken scrape, and Postern's last words say more than that does.
    await sleep(2000);
    console.error(readFileSync(postern.output, 'utf8').match(/^.*"level":"fatal".*$/m)?.[0] ?? '');
    postern.assertRunning();
    throw error;
  });

  const checks = [
    exactly('Calls with no answer', await settled(() => ledger.sent - ledger.calls.sum(), 35), 0),
    exactly('Stored calls that never arrived', await settled(() => receivers.undelivered(), 20), 0),
    exactly('Calls with a wrong or late answer, a wrong body or a second delivery', ledger.wrong, 0),
  ];
  for (const name of ['calls_in_flight', 'calls_waiting', 'buffered_bytes'])
    checks.push(exactly(`\`${name}\` at the end`, await settled(gauge(name), 15), 0));
  for (const status of ['pending', 'dead'])
    checks.push(
      exactly(`\`deliveries\`, ${status}, at the end`, await settled(gauge('deliveries', { status }), 15), 0),
    );
  // A reload closes the idle connections to receivers, so any socket that is then left has leaked.
  await reload(postern, config, ledger, 'edit');
  traffic.hangUp();
  checks.push(exactly('Sockets left open', await settled(() => socketsOf(postern.pid) - socketsAtRest, 5), 0));
  checks.push(...audit(await postern.metrics(), ledger));
  checks.push(exactly('Exit code on SIGTERM', (await postern.stop()) ?? Number.NaN, 0));
  const logged = readFileSync(postern.output, 'utf8').split('"msg":"call"').length - 1;
  checks.push(exactly('Log lines for calls', logged, ledger.outcomes.sum()));

  const kinds = [...ledger.calls].sort().map(([name, count]) => [name, figure(count)]);
  table(
    `${seconds} s at ${rate} calls a second and a burst every ${CYCLE_SECONDS} s, with ${ledger.reloads.sum()} reloads`,
    ['Kind', 'Calls'],
    kinds,
  );
  checks.push(...reportLevels(samples));
  judge(checks);
  for (const example of ledger.examples) console.log(`\n- ${example}`);
  return checks.every(({ met }) => met);
});

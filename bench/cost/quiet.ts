/** What a sidecar costs most of the time. The proxies are measured over the same seconds, so drift meets all alike. */
import { setTimeout as sleep } from 'node:timers/promises';
import { assertDelivered, keepAliveAgent, pace, post } from '../rig/calls.ts';
import { within } from '../rig/harness.ts';
import { cpuMeter, mebibytes } from '../rig/processes.ts';
import { percentile } from '../rig/report.ts';
import { finish, HOST } from './peers.ts';
import { startReceiver } from './receiver.ts';
import { inTurn, type Run } from './row.ts';

const RATE = 20;
export const LOW_RATE = `${RATE} calls a second, for the first minute`;
export const RESIDENT = { ready: 'Resident MiB, once ready', settled: 'Resident MiB, once settled' };

/** V8 collects the garbage of start-up some 8 s after it. */
const SETTLE_MS = 12_000;
/** Two of Envoy's flushes of its statistics, and one of its log. */
const IDLE_ROUND_SECONDS = 10;
const IDLE_ROUNDS = 3;

async function startAll({ peers }: Run) {
  return inTurn(peers, async (peer) => {
    const receiver = await startReceiver();
    const proxy = await peer.start({ hosts: [HOST], port: receiver.port });
    await proxy.scrape?.();
    await sleep(100);
    const memory = () => ({ peer, resident: mebibytes(proxy.pid, 'VmRSS'), private: mebibytes(proxy.pid, 'RssAnon') });
    return { peer, proxy, receiver, memory, whenReady: memory() };
  });
}

export async function idle(run: Run): Promise<void> {
  const { results } = run;
  const sides = await startAll(run);
  await sleep(SETTLE_MS);
  const meters = sides.map(({ peer, proxy }) => ({ peer, cpu: cpuMeter(proxy.pid) }));
  for (let round = 0; round < IDLE_ROUNDS; round++) {
    await sleep(IDLE_ROUND_SECONDS * 1000);
    const used = meters.map(({ peer, cpu }) => ({ peer, ...cpu() }));
    results.add('idle', 'CPU, ms a minute', used, ({ seconds }) => (seconds * 60_000) / IDLE_ROUND_SECONDS);
    results.add('idle', 'Wake-ups a second', used, ({ wakeUps }) => wakeUps / IDLE_ROUND_SECONDS);
  }
  const [ready, settled] = [sides.map(({ whenReady }) => whenReady), sides.map(({ memory }) => memory())];
  results.add('idle', RESIDENT.ready, ready, (memory) => memory.resident);
  results.add('idle', 'Private MiB, once ready', ready, (memory) => memory.private);
  results.add('idle', RESIDENT.settled, settled, (memory) => memory.resident);
  results.add('idle', 'Private MiB, once settled', settled, (memory) => memory.private);
}

/** With no warm-up, so that what Node spends on compiling is counted. */
export async function lowRate(run: Run): Promise<void> {
  const { results } = run;
  const sides = (await startAll(run)).map((side) => ({ ...side, cpu: cpuMeter(side.proxy.pid) }));
  const agent = keepAliveAgent();
  const started = await pace(RATE * sides.length, 60, (index) => {
    const { proxy, receiver } = sides[index % sides.length];
    return post(agent, proxy.port, '/hook', { Host: `${HOST}:${receiver.port}`, 'Content-Type': 'application/json' });
  });
  const replies = await within(30, 'answering the calls', Promise.all(started));
  assertDelivered(replies);
  const measured = sides.map((side, index) => ({
    peer: side.peer,
    seconds: side.cpu().seconds,
    times: replies.filter((_, call) => call % sides.length === index).map(({ ms }) => ms),
  }));
  agent.destroy();
  for (const { peer, proxy, receiver } of sides) {
    const { requests } = await receiver.counts();
    if (requests !== RATE * 60) throw new Error(`${requests} requests came of ${RATE * 60} calls to ${peer.name}`);
    await finish(peer, proxy, requests);
  }
  results.add('cpu', LOW_RATE, measured, ({ seconds, times }) => (seconds / times.length) * 1e6);
  for (const percent of [50, 99])
    results.add('latency', `${LOW_RATE}: p${percent}`, measured, ({ times }) => percentile(times, percent));
}

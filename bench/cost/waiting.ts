/** An outage that leaves 10,000 calls waiting, each on a connection of its own, while healthy calls run at full load. */
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { writeFiles } from '../../test/support/postern.ts';
import { assertDelivered, keepAliveAgent, post, type Reply } from '../rig/calls.ts';
import { CORE, scoped, within } from '../rig/harness.ts';
import { openFiles, sparePort, watchPeaks, workDir } from '../rig/processes.ts';
import { runNginx } from '../rig/rivals.ts';
import { HOST, type Peer, TITLES } from './peers.ts';
import { startReceiver } from './receiver.ts';
import { inTurn, type Run } from './row.ts';
import { startWrk, USUAL } from './wrk.ts';

export const WAITING = '10,000 calls waiting';
export const RECOVERED = `${WAITING}, through the outage's end`;

const CALLS = 10_000;
const BATCH = 500;
const LOAD_MS = 5000;
/** Enough that none exceeds its share of limits.maxCalls. */
const DOWN_HOSTS = Array.from({ length: 50 }, (_, index) => `down${index}.${HOST}`);
/** By default 10,000 calls leave no room for healthy ones, and a call may run out of time or attempts in this outage. */
const CONFIG = {
  limits: { maxCalls: CALLS + 100 },
  destinations: [
    {
      name: 'down',
      hosts: DOWN_HOSTS,
      retry: { maxAttempts: 100 },
      breaker: { maxWait: '10m' },
      timeouts: { total: '10m' },
    },
  ],
};

async function outage(peer: Peer) {
  const [dir, port, receiver] = [workDir(), await sparePort(), await startReceiver()];
  // The 503 has an empty body. With one, Envoy would drop the connection, and spend its core on handshakes.
  const site = `server { listen 127.0.0.1:${port} ssl backlog=4096; if (-f ${join(dir, 'up')}) { return 200 ok; } return 503 $arg_none; }`;
  await runNginx(site, port, CORE.load, CALLS + 2000);
  const proxy = await peer.start({ hosts: [HOST], port: receiver.port, down: { hosts: DOWN_HOSTS, port } }, CONFIG);
  const peaks = watchPeaks(proxy.pid);
  const agent = keepAliveAgent();
  const calls: Promise<Reply>[] = [];
  const early: Reply[] = [];

  // Each host may have one probe out. Envoy has no such gauge, so its connections are counted.
  const held = async (): Promise<number> =>
    proxy.metrics ? (await proxy.metrics()).sum('calls_waiting') + DOWN_HOSTS.length : openFiles(proxy.pid).length;
  const allWaiting = async (): Promise<void> => {
    do await sleep(200);
    while ((await held()) < calls.length && !early[0]);
    if (early[0]) throw new Error(`a call that should be waiting got ${early[0].status} ${early[0].text}`);
  };
  const send = (host: string): Promise<Reply> => {
    const call = post(agent, proxy.port, '/hook', { Host: `${host}:${port}` });
    void call.then((reply) => early.push(reply));
    return call;
  };
  while (calls.length < CALLS) {
    for (let i = 0; i < BATCH; i++) calls.push(send(DOWN_HOSTS[i % DOWN_HOSTS.length] as string));
    await within(30, 'getting calls to wait', allWaiting());
  }
  const wrk = await startWrk('127.0.0.1', proxy.port, receiver, USUAL);
  await wrk.run(LOAD_MS).then(wrk.finish);
  await within(10, 'finding the calls still waiting', allWaiting());
  const during = peaks();

  writeFiles(dir, { up: '' });
  const replies = await within(120, 'delivering the calls that waited', Promise.all(calls));
  proxy.assertRunning();
  assertDelivered(replies);
  return { peer, during, after: peaks() };
}

/** One proxy at a time, since the figures are of memory alone. */
export async function waiting({ peers, results }: Run): Promise<void> {
  const measured = await inTurn(peers, (peer) =>
    scoped(() => outage(peer)).catch((error: Error) => {
      throw new Error(`${TITLES[peer.name]}: ${error.message}`);
    }),
  );
  for (const part of ['resident', 'private'] as const)
    results.add('peak', `${WAITING}: ${part}`, measured, ({ during }) => during[part]);
  for (const part of ['resident', 'private'] as const)
    results.add('peak', `${RECOVERED}: ${part}`, measured, ({ after }) => after[part]);
}

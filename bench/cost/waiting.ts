/** An outage that leaves 10,000 calls held by the breaker, each on a connection of its own. */
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { writeFiles } from '../../test/support/postern.ts';
import { assertDelivered, keepAliveAgent, post, type Reply } from '../rig/calls.ts';
import { CORE, within } from '../rig/harness.ts';
import type { Postern } from '../rig/postern.ts';
import { sparePort, workDir } from '../rig/processes.ts';
import { runNginx } from '../rig/rivals.ts';

const CALLS = 10_000;
const BATCH = 500;
/** Enough that none exceeds its share of limits.maxCalls. */
export const DOWN_HOSTS = Array.from({ length: 50 }, (_, index) => `down${index}.hooks.test`);
/** By default 10,000 calls are all there may be, which leaves no room for healthy ones, and they wait only 10 s. */
export const WAITING_CONFIG = {
  limits: { maxCalls: CALLS + 100 },
  destinations: [{ name: 'down', hosts: DOWN_HOSTS, breaker: { maxWait: '10m' }, timeouts: { total: '10m' } }],
};

/** Resolves once all are waiting, with a function that ends the outage and sees every one of them delivered. */
export async function holdCalls(postern: Postern): Promise<() => Promise<void>> {
  const [dir, port] = [workDir(), await sparePort()];
  const site = `server { listen 127.0.0.1:${port} ssl backlog=4096; if (-f ${join(dir, 'up')}) { return 200 ok; } return 503; }`;
  await runNginx(site, port, CORE.load, CALLS + 2000);
  const agent = keepAliveAgent();
  const calls: Promise<Reply>[] = [];
  const early: Reply[] = [];

  const allWaiting = async (): Promise<void> => {
    // Each host may have one probe out.
    while ((await postern.metrics()).sum('calls_waiting') < calls.length - DOWN_HOSTS.length && !early[0])
      await sleep(50);
    if (early[0]) throw new Error(`a call that should be waiting got ${early[0].status} ${early[0].text}`);
  };
  const send = (host: string): Promise<Reply> => {
    const call = post(agent, postern.port, '/hook', { Host: `${host}:${port}` });
    void call.then((reply) => early.push(reply));
    return call;
  };
  while (calls.length < CALLS) {
    for (let i = 0; i < BATCH; i++) calls.push(send(DOWN_HOSTS[i % DOWN_HOSTS.length] as string));
    await within(30, 'getting calls to wait', allWaiting());
  }
  return async () => {
    await within(5, 'finding the calls still waiting', allWaiting());
    writeFiles(dir, { up: '' });
    assertDelivered(await within(120, 'delivering the calls that waited', Promise.all(calls)));
  };
}

/** Two builds take turns on the one core, each frozen during the other's, so that the machine's drift meets both alike. */
import { setTimeout as sleep } from 'node:timers/promises';
import { startReceiver } from '../cost/receiver.ts';
import { inTurn } from '../cost/row.ts';
import { scoped } from '../rig/harness.ts';
import type { Runtime } from '../rig/postern.ts';
import { sparePort } from '../rig/processes.ts';
import { fill } from './backlog.ts';
import { callRate, type Queueing, startQueueing } from './rates.ts';

/** Of two seconds each. */
const WARM_UP_ROUNDS = 5;

/** Keeps a proxy busy for so long, and gives its rate. */
type Turn = (proxy: Queueing, seconds: number) => Promise<number>;

const draining: Turn = async (proxy, seconds) => {
  const [before, startedAt] = [await proxy.counts(), performance.now()];
  await sleep(seconds * 1000);
  const { delivered, pending } = await proxy.counts();
  if (pending === 0) throw new Error('the backlog ran out while it was being measured; raise --small');
  return ((delivered - before.delivered) / (performance.now() - startedAt)) * 1000;
};

async function awake(proxy: Queueing, seconds: number, turn: Turn): Promise<number> {
  proxy.signal('SIGCONT');
  const rate = await turn(proxy, seconds);
  proxy.signal('SIGSTOP');
  return rate;
}

/** For each mode, the first build's rate over the second's: one ratio for every two `seconds`. */
export async function besideReleased(
  builds: Runtime[],
  newStore: () => Promise<string>,
  backlog: number,
  seconds: number,
): Promise<Record<string, number[]>> {
  async function compare(turn: Turn, prepare: (build: Runtime, url: string) => Promise<void>): Promise<number[]> {
    const urls = await inTurn(builds, async (build) => {
      const url = await newStore();
      await prepare(build, url);
      return url;
    });
    const [own, other] = await inTurn(builds, async (build) => {
      const proxy = await startQueueing(build, urls[builds.indexOf(build)]);
      proxy.signal('SIGSTOP');
      return proxy;
    });
    // In turns too: a build that was frozen for long would wake to timeouts, and slow down for them.
    for (let round = 0; round < WARM_UP_ROUNDS; round++) await inTurn([own, other], (proxy) => awake(proxy, 2, turn));
    const ratios: number[] = [];
    while (ratios.length < seconds / 2) {
      const [a, b, c, d] = await inTurn([own, other, other, own], (proxy) => awake(proxy, 1, turn));
      ratios.push((a + d) / (b + c));
    }
    for (const proxy of [own, other]) await proxy.stop('SIGKILL');
    return ratios;
  }
  const calls = (mode: 'sync' | 'async', receiverUp: boolean, pending = 0): Promise<number[]> =>
    scoped(async () => {
      const port = receiverUp ? (await startReceiver()).port : await sparePort();
      return compare(
        async (proxy, length) => (await callRate(proxy, port, mode, length)).perSecond,
        (build, url) => fill(build, url, pending, port),
      );
    });

  return {
    sync: await calls('sync', true),
    up: await calls('async', true),
    down: await calls('async', false),
    accept: await calls('async', false, backlog),
    drain: await scoped(async () => {
      const { port } = await startReceiver();
      return compare(draining, (build, url) => fill(build, url, backlog, port));
    }),
  };
}

/** A receiver that answers 503 at random. The proxies are measured over the same seconds, so drift meets all alike. */
import { errorCode, keepAliveAgent, pace, post } from '../rig/calls.ts';
import { within } from '../rig/harness.ts';
import { cpuMeter } from '../rig/processes.ts';
import { figure } from '../rig/report.ts';
import { HOST, TITLES } from './peers.ts';
import { startReceiver } from './receiver.ts';
import { inTurn, type Run } from './row.ts';

const RATE = 200;
const ROUND_SECONDS = 10;
const ROUNDS = 3;
/** Five tries leave 0.24% undelivered, and take 1.43 requests a call. */
const MAX_FAILED = 0.01;
const REQUESTS_A_CALL = { least: 1.35, most: 1.5 };

/** `path` is one of the receiver's. The first round is the warm-up, by whose end retries come at a steady rate. */
export async function flaky({ peers, results }: Run, title: string, path: string): Promise<void> {
  const sides = await inTurn(peers, async (peer) => {
    const receiver = await startReceiver();
    const proxy = await peer.start({ hosts: [HOST], port: receiver.port });
    await proxy.scrape?.();
    return { peer, proxy, receiver, cpu: cpuMeter(proxy.pid) };
  });
  const agent = keepAliveAgent();
  const rounds = await inTurn(Array.from({ length: 1 + ROUNDS }), async () => {
    const calls = await pace(RATE * sides.length, ROUND_SECONDS, (index) => {
      const { proxy, receiver } = sides[index % sides.length];
      return post(agent, proxy.port, path, { Host: `${HOST}:${receiver.port}`, 'Content-Type': 'application/json' });
    });
    return { calls, used: sides.map(({ peer, cpu }) => ({ peer, ...cpu() })) };
  });
  const replies = await within(40, 'answering the calls', Promise.all(rounds.flatMap(({ calls }) => calls)));

  for (const [index, { peer, receiver }] of sides.entries()) {
    const own = replies.filter((_, call) => call % sides.length === index);
    const failed = own.filter(({ status }) => status !== 200);
    const { requests, connections } = await receiver.counts();
    const each = requests / own.length;
    if (failed.length > MAX_FAILED * own.length || each < REQUESTS_A_CALL.least || each > REQUESTS_A_CALL.most) {
      const ways = [...new Set(failed.map((reply) => errorCode(reply) ?? `${reply.status} ${reply.text}`))].join(', ');
      throw new Error(
        `${TITLES[peer.name]} failed ${failed.length} of ${own.length} calls (${ways}) in ${requests} requests`,
      );
    }
    console.error(`  ${peer.name} dialled for ${figure((100 * connections) / own.length, 1)}% of its calls`);
  }
  for (const { used } of rounds.slice(1))
    results.add('cpu', title, used, ({ seconds }) => (seconds / (RATE * ROUND_SECONDS)) * 1e6);
}

/** The same number of calls for few customers and for many, each with a `Postern-Signing-Secret` of its own. */
import { randomBytes } from 'node:crypto';
import { assertDelivered, keepAliveAgent, post } from '../rig/calls.ts';
import { scoped, within } from '../rig/harness.ts';
import { watchPeaks } from '../rig/processes.ts';
import { finish, HOST, type Peer } from './peers.ts';
import { startReceiver } from './receiver.ts';
import { inTurn, type Run } from './row.ts';

const [FEW, MANY] = [50, 5000];
const CALLS = 10_000;
const AT_ONCE = 32;
/** A call that Postern could not sign would be refused. */
const CONFIG = { defaults: { signing: { required: true } } };

export const FIGURES = { resident: 'peak resident MiB', private: 'peak private MiB', series: 'series' };
export const growthOf = (title: string, what: string): string => `${title}: ${what}, 5,000 against 50`;

async function serve(peer: Peer, count: number, hostOf: (customer: number) => string) {
  const customers = Array.from({ length: count }, (_, index) => ({
    host: hostOf(index),
    path: `/hook/${index}`,
    secret: `whsec_${randomBytes(32).toString('base64')}`,
  }));
  const receiver = await startReceiver();
  // Both processes get the same config, which stands in for DNS too.
  const hosts = [...new Set(Array.from({ length: MANY }, (_, index) => hostOf(index)))];
  const proxy = await peer.start({ hosts, port: receiver.port }, CONFIG);
  const peaks = watchPeaks(proxy.pid);
  const agent = keepAliveAgent();
  let sent = 0;
  const send = async (): Promise<void> => {
    while (sent < CALLS) {
      const { host, path, secret } = customers[sent++ % count];
      const headers = { Host: `${host}:${receiver.port}`, 'Postern-Signing-Secret': secret };
      assertDelivered([await post(agent, proxy.port, path, headers)]);
    }
  };
  await within(240, 'answering the calls', Promise.all(Array.from({ length: AT_ONCE }, send)));
  // Node's own series come and go with its collections and handles.
  const series = (await proxy.metrics?.())?.samples.filter(({ name }) => name.startsWith('postern_')).length;
  const measured = { ...peaks(), series: series ?? Number.NaN };
  agent.destroy();
  await finish(peer, proxy, CALLS);
  return measured;
}

/** One process at a time, since no figure is a time. Envoy can't sign. */
export async function customers({ peers, results }: Run, title: string, hostEach: boolean): Promise<void> {
  const hostOf = (customer: number): string => (hostEach ? `h${customer}.${HOST}` : HOST);
  const measured = await inTurn(
    peers.filter(({ name }) => name !== 'envoy'),
    async (peer) => {
      const [few, many] = await inTurn([FEW, MANY], (count) => scoped(() => serve(peer, count, hostOf)));
      return { peer, few, many };
    },
  );
  for (const [key, what] of Object.entries(FIGURES) as [keyof typeof FIGURES, string][]) {
    results.add('customers', `${title}: ${what}, with 50`, measured, ({ few }) => few[key]);
    results.add('customers', `${title}: ${what}, with 5,000`, measured, ({ many }) => many[key]);
    results.add('customers', growthOf(title, what), measured, ({ few, many }) => many[key] / few[key]);
  }
}

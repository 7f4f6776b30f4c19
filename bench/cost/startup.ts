import { scoped } from '../rig/harness.ts';
import { sparePort } from '../rig/processes.ts';
import { HOST } from './peers.ts';
import { inTurn, type Run } from './row.ts';

/** Envoy is left out, since the package that supplies it starts it through Python. */
export async function startUp({ peers, results }: Run): Promise<void> {
  const measured = await inTurn(
    peers.filter(({ name }) => name !== 'envoy'),
    (peer) =>
      scoped(async () => {
        const { launchedAt } = await peer.start({ hosts: [HOST], port: await sparePort() });
        return { peer, ms: performance.now() - launchedAt };
      }),
  );
  results.add('idle', 'From starting to listening, ms', measured, ({ ms }) => ms);
}

import { setTimeout as sleep } from 'node:timers/promises';
import { request } from '../../test/support/client.ts';
import { CORE, scoped } from '../rig/harness.ts';
import { preparePostern, type Runtime } from '../rig/postern.ts';
import { type Launched, launch, sparePort } from '../rig/processes.ts';
import { HOST } from './scenarios.ts';

async function untilReady(start: () => Launched, port: number): Promise<number> {
  const begin = performance.now();
  const server = start();
  while (performance.now() - begin < 30_000) {
    const response = await request(port, '/readyz', { method: 'GET' }).catch(() => undefined);
    if (response?.status === 200) return performance.now() - begin;
    server.assertRunning();
    await sleep(1);
  }
  throw new Error('/readyz did not answer 200 within 30 s');
}

/** Milliseconds from starting the process to its first 200 from /readyz. */
export async function startUp(runtime: Runtime): Promise<{ postern: number; bare: number }> {
  const postern = await scoped(async () => {
    const prepared = await preparePostern(runtime, [HOST]);
    return untilReady(prepared.launch, prepared.metricsPort);
  });
  const port = await sparePort();
  const command = [runtime.node, 'bench/proxies/bare-server.js', String(port)];
  return { postern, bare: await scoped(() => untilReady(() => launch(command, CORE.proxy), port)) };
}

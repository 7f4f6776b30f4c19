import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { CONTENDERS, type Running, type Start } from '../rig/contenders.ts';
import { CORE } from '../rig/harness.ts';
import type { Runtime } from '../rig/postern.ts';
import { launch, listening, sparePort } from '../rig/processes.ts';
import { certificateDir, type Upstream } from '../rig/rivals.ts';

export const HOST = 'hooks.test';
/** Postern's default. */
const TRIES = 5;

export const TITLES = {
  postern: 'Postern',
  baseline: 'Baseline',
  envoy: 'Envoy',
  floor: 'Floor',
};
export type PeerName = keyof typeof TITLES;

export interface Peer {
  readonly name: PeerName;
  start(upstream: Upstream, config?: object): Promise<Running>;
}

const startFloor: Start = async ({ port: to }, { node }) => {
  const port = await sparePort();
  const args = [String(port), String(to), HOST, join(await certificateDir(), 'ca.pem')];
  return listening(launch([node, 'bench/proxies/floor.js', ...args], CORE.proxy), port);
};

export function peerOf(name: PeerName, runtime: Runtime): Peer {
  const start = {
    postern: CONTENDERS.postern,
    baseline: CONTENDERS.postern,
    envoy: CONTENDERS.envoy,
    floor: startFloor,
  };
  return {
    name,
    start: (upstream, config = {}) => start[name]({ ...upstream, tries: TRIES, logged: true }, runtime, config),
  };
}

/** Stops a proxy, and throws unless it did the work that it is charged for: a log line a call, and no retries. */
export async function finish({ name }: Peer, proxy: Running, calls: number): Promise<void> {
  proxy.assertRunning();
  // The app can't see a failed attempt that a retry made good.
  const retries = (await proxy.metrics?.())?.select('retries_total').filter(({ value }) => value > 0);
  if (retries?.length) throw new Error(`${TITLES[name]} had to retry: ${JSON.stringify(retries[0])}`);
  await proxy.stop();
  const log = readFileSync(proxy.output);
  let lines = 0;
  for (let at = log.indexOf('"msg":"call"'); at >= 0; at = log.indexOf('"msg":"call"', at + 1)) lines++;
  if (lines < calls) throw new Error(`${TITLES[name]} logged ${lines} of ${calls} calls`);
}

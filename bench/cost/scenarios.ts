import { setTimeout as sleep } from 'node:timers/promises';
import { CONTENDERS } from '../rig/contenders.ts';
import type { Postern, Runtime } from '../rig/postern.ts';
import { mebibytes } from '../rig/processes.ts';
import { interceptConfig, startConnectRelay } from './interception.ts';
import { startReceiver } from './receiver.ts';
import { DOWN_HOSTS, holdCalls, WAITING_CONFIG } from './waiting.ts';
import { type Cost, drive, type Load } from './wrk.ts';

export interface Scenario extends Partial<Pick<Load, 'hosts' | 'bytes' | 'connections' | 'close'>> {
  readonly title: string;
  /** If not all of them. */
  readonly proxies?: string[];
  readonly config?: (runtime: Runtime) => object;
  readonly terminate?: boolean;
  readonly waiting?: boolean;
  /** Ten times the usual size in one respect, and judged against a usual run made just before it. */
  readonly large?: boolean;
}

export const HOST = 'hooks.test';
const named = (count: number): string[] => Array.from({ length: count }, (_, index) => `h${index}.${HOST}`);
const large = { proxies: ['postern'], large: true };

export const SCENARIOS: Record<string, Scenario> = {
  '1k': { title: '1 KiB POSTs over 64 connections' },
  '64k': { title: '64 KiB POSTs over 64 connections', bytes: 64 * 1024 },
  // One host may hold four fifths of limits.maxBuffered, which is ten of these.
  '5m': { title: '5 MiB POSTs over 8 connections', bytes: 5 * 2 ** 20, connections: 8 },
  reconnect: {
    title: '1 KiB POSTs, each on a new client connection',
    // The pipe can't keep a connection to the receiver, so it would measure handshakes.
    proxies: Object.keys(CONTENDERS).filter((name) => name !== 'pipe'),
    close: true,
  },
  intercept: {
    title: '1 KiB POSTs over TLS from the app: Postern intercepts a CONNECT, and the others terminate TLS',
    proxies: ['postern', 'nginx', 'haproxy'],
    terminate: true,
    config: interceptConfig,
  },
  connections: { ...large, title: '640 connections', connections: 640 },
  hosts: { ...large, title: '2,000 hosts', hosts: named(2000) },
  destinations: {
    ...large,
    title: '1,000 destinations',
    hosts: named(1000),
    config: () => ({ destinations: named(1000).map((host, index) => ({ name: `d${index}`, hosts: [host] })) }),
  },
  waiting: { ...large, title: '10,000 calls waiting', waiting: true, config: () => WAITING_CONFIG },
};

export interface Settings {
  readonly runtime: Runtime;
  readonly seconds: number;
  readonly warmup: number;
}

export const USUAL = { hosts: [HOST], bytes: 1024, connections: 64, close: false };

export interface Figures extends Cost {
  readonly idleMiB: number;
  readonly peakMiB: number;
  /** The peak once the waiting calls have been let go and delivered too. */
  readonly recoveryMiB: number;
}

/** One scenario on a new process of one proxy. */
export async function measure(
  scenario: Scenario,
  name: string,
  settings: Settings,
): Promise<Figures & { lateFailure?: string }> {
  const { start, native } = CONTENDERS[name];
  const load = { ...USUAL, ...scenario, seconds: settings.seconds, warmSeconds: native ? 0.5 : settings.warmup };
  const receiver = await startReceiver();
  const hosts = scenario.waiting ? [...load.hosts, ...DOWN_HOSTS] : load.hosts;
  const upstream = { hosts, port: receiver.port, terminate: scenario.terminate };
  const proxy = await start(
    upstream,
    settings.runtime,
    (name === 'postern' && scenario.config?.(settings.runtime)) || {},
  );
  await proxy.scrape?.();
  await sleep(100);
  const idleMiB = mebibytes(proxy.pid, 'VmRSS');

  const relayed = scenario.terminate && name === 'postern';
  const port = relayed ? await startConnectRelay(proxy.port, `${HOST}:${receiver.port}`) : proxy.port;
  const origin = `${scenario.terminate ? 'https' : 'http'}://127.0.0.1:${port}`;
  const recover = scenario.waiting ? await holdCalls(proxy as Postern) : undefined;
  const cost = await drive(proxy, receiver, { ...load, origin });
  const peakMiB = mebibytes(proxy.pid, 'VmHWM');
  // This fails the run, but takes nothing from the figures measured before it.
  const failure = await recover?.()
    .finally(proxy.assertRunning)
    .catch((error: Error) => error);
  if (failure) return { ...cost, idleMiB, peakMiB, recoveryMiB: Number.NaN, lateFailure: failure.message };
  const recoveryMiB = recover ? mebibytes(proxy.pid, 'VmHWM') : Number.NaN;

  // wrk can't see a failed attempt that a retry made good.
  const retries = (await proxy.metrics?.())
    ?.select('retries_total')
    .filter(({ labels }) => labels.destination !== 'down');
  if (retries?.length) throw new Error(`Postern had to retry: ${JSON.stringify(retries[0])}`);
  return { ...cost, idleMiB, peakMiB, recoveryMiB };
}

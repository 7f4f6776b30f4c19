import { setTimeout as sleep } from 'node:timers/promises';
import { within } from '../rig/harness.ts';
import type { Postern } from '../rig/postern.ts';
import type { CONFIG } from './kinds.ts';
import type { Ledger } from './ledger.ts';

/** Shares no factor with the cycle of outages, so that reloads land on every part of it. */
const EVERY_SECONDS = 7;

type Way = 'edit' | 'signal' | 'broken';
const WAYS: Way[] = ['broken', 'edit', 'signal'];

/** Waits until Postern has counted it, or two reloads could merge into one. */
export async function reload(postern: Postern, config: typeof CONFIG, ledger: Ledger, way: Way): Promise<void> {
  const version = ledger.reloads.sum();
  const defaults = { ...config.defaults, maxConnectionAge: `${300 + version}s` };
  if (way === 'signal') postern.signal('SIGHUP');
  else postern.configure(way === 'edit' ? { ...config, defaults } : { ...config, noSuchSetting: version });
  ledger.reloads.add(way === 'broken' ? 'failure' : 'success');
  const counted = async (): Promise<void> => {
    while ((await postern.metrics()).sum('config_reloads_total') <= version) await sleep(250);
  };
  await within(15, `a reload (${way})`, counted());
}

export async function keepReloading(
  postern: Postern,
  config: typeof CONFIG,
  ledger: Ledger,
  seconds: number,
): Promise<void> {
  const end = performance.now() + seconds * 1000;
  for (let turn = 0; performance.now() < end; turn++)
    await Promise.all([sleep(EVERY_SECONDS * 1000), reload(postern, config, ledger, WAYS[turn % WAYS.length] as Way)]);
}

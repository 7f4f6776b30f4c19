/** Real capture rules, in a network namespace that holds the whole run and has no way out. */
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { networkInterfaces } from 'node:os';
import { join } from 'node:path';
import { onCleanup } from '../../test/support/cleanup.ts';
import { writeFiles } from '../../test/support/postern.ts';
import { program } from '../../test/support/programs.ts';
import { refuse } from './harness.ts';
import type { Runtime } from './postern.ts';
import { workDir } from './processes.ts';

/** What the app dials. Nothing has this address, so a call to it that is answered was captured. */
export const CAPTURED_ADDRESS = '203.0.113.7';
const APP_ADDRESS = '203.0.113.2';

let isolated = false;

/** Starts this program again in a new namespace, and returns only there. */
export async function isolate(otherwise: string): Promise<void> {
  // A new namespace is the only place where not even loopback is up.
  if (Object.keys(networkInterfaces()).length === 0) {
    // What goes by loopback is never captured, so the address needs a link. Both of its ends are in here.
    const input = `link add near type veth peer name far
      address add ${APP_ADDRESS}/24 dev near
      link set lo up
      link set near up
      link set far up`;
    execFileSync(program('ip'), ['-batch', '-'], { input });
    isolated = true;
    return;
  }
  if (spawnSync(program('unshare'), ['--net', 'true']).status !== 0)
    refuse(`Captured calls need a network namespace, which needs root. ${otherwise}`);
  const command = [process.execPath, ...process.execArgv, ...process.argv.slice(1)];
  const child = spawn(program('unshare'), ['--net', ...command], { stdio: 'inherit' });
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) process.on(signal, () => child.kill(signal));
  const [code] = await once(child, 'exit');
  process.exit(code ?? 1);
}

export function captureConfig(ports: number[]): object {
  return { capture: { ports, cidrs: [`${CAPTURED_ADDRESS}/32`] } };
}

/** Has `postern capture` install its rules, until the scope ends. */
export function capturePorts({ node, script }: Runtime, ports: number[]): void {
  if (!isolated) throw new Error("capture rules belong in the run's own namespace; call isolate first");
  const dir = workDir();
  writeFiles(dir, { 'capture.yaml': JSON.stringify(captureConfig(ports)) });
  execFileSync(node, [script, 'capture', '--config', join(dir, 'capture.yaml')]);
  onCleanup(() => execFileSync(node, [script, 'capture', '--remove']));
}

/** A value for `proxy.intercept`. */
export function makeCa({ node, script }: Runtime): { caCert: string; caKey: string } {
  const dir = workDir();
  execFileSync(node, [script, 'ca', '--out', dir]);
  return { caCert: join(dir, 'ca.crt'), caKey: join(dir, 'ca.key') };
}

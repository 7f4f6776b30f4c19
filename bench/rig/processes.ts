/** Starts programs, and reads what they use from /proc. */
import { type ChildProcess, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdtempSync, openSync, readdirSync, readFileSync, readlinkSync, rmSync } from 'node:fs';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { onCleanup } from '../../test/support/cleanup.ts';
import { program } from '../../test/support/programs.ts';
import { until } from '../../test/support/until.ts';

const TICKS_A_SECOND = Number(execFileSync('getconf', ['CLK_TCK']));
const running = new Set<ChildProcess>();
let root: string | undefined;

// Also covers a signal or an uncaught error, when no scope gets to close.
process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL');
  if (root) rmSync(root, { recursive: true, force: true, maxRetries: 3 });
});

export function workDir(): string {
  root ??= mkdtempSync(join(tmpdir(), 'postern-bench-'));
  const dir = mkdtempSync(`${root}/`);
  onCleanup(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

/** Far from where another run would start, since a stopped receiver's port has to stay free. */
let nextPort = (process.pid * 997) % 20_000;

/** Below the ephemeral range, where the load's own connections could take a port before its server does. */
export async function sparePort(): Promise<number> {
  for (;;) {
    const port = 10_000 + (nextPort++ % 20_000);
    const server = net.createServer().listen(port, '127.0.0.1');
    try {
      await once(server, 'listening');
      await once(server.close(), 'close');
      return port;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EADDRINUSE') throw error;
    }
  }
}

export interface Launched {
  readonly pid: number;
  /** The file that takes its standard output. */
  readonly output: string;
  signal(name: NodeJS.Signals): void;
  /** Throws, with what it last said, if it has ended. */
  assertRunning(): void;
  /** Resolves with its exit code. It is killed if it takes too long. */
  stop(signal?: NodeJS.Signals): Promise<number | null>;
}

/** The environment is `env` alone, so that the shell's NODE_OPTIONS or proxy settings change no figure. */
export function launch(command: string[], core: string, env: Record<string, string> = {}): Launched {
  const output = join(workDir(), 'output');
  const file = openSync(output, 'a');
  const child = spawn(program('taskset'), ['--cpu-list', core, ...command], { env, stdio: ['ignore', file, 'pipe'] });
  closeSync(file);
  running.add(child);
  let errors = '';
  child.stderr?.on('data', (chunk) => {
    errors = (errors + chunk).slice(-4096);
  });
  const closed = once(child, 'close').then(() => running.delete(child));
  const stop = async (signal: NodeJS.Signals = 'SIGTERM'): Promise<number | null> => {
    child.kill(signal);
    const timer = setTimeout(() => child.kill('SIGKILL'), 10_000);
    await closed;
    clearTimeout(timer);
    return child.exitCode;
  };
  onCleanup(stop);
  const assertRunning = (): void => {
    if (!running.has(child)) throw new Error(`${command[0]} ended (${child.exitCode ?? child.signalCode}): ${errors}`);
  };
  return { pid: child.pid as number, output, signal: (name) => child.kill(name), assertRunning, stop };
}

export interface Server extends Launched {
  readonly port: number;
}

export async function listening(launched: Launched, port: number): Promise<Server> {
  const accepts = (): Promise<boolean> =>
    new Promise((resolve) => {
      launched.assertRunning();
      const socket = net.connect(port, '127.0.0.1', () => resolve(Boolean(socket.destroy())));
      socket.on('error', () => resolve(false));
    });
  await until(accepts, `a server on port ${port}`, 30_000);
  return { ...launched, port };
}

/** Every program here runs as one process, and /proc sums a process's threads. This keeps that true. */
function statusOf(pid: number, file: 'stat' | 'status'): string {
  if (readFileSync(`/proc/${pid}/task/${pid}/children`, 'utf8') !== '')
    throw new Error(`process ${pid} has children, whose use would go uncounted`);
  return readFileSync(`/proc/${pid}/${file}`, 'utf8');
}

/** User and system time: fields 14 to 17 in proc(5). */
export function cpuSeconds(pid: number): number {
  const fields = statusOf(pid, 'stat')
    .replace(/^.*\) /, '')
    .split(' ');
  return fields.slice(11, 15).reduce((sum, ticks) => sum + Number(ticks), 0) / TICKS_A_SECOND;
}

/** How long a core has had nothing to run, whoever's the work was. */
export function idleSeconds(core: string): number {
  const [, idle, waiting] =
    new RegExp(`^cpu${core}(?: \\d+){3} (\\d+) (\\d+)`, 'm').exec(readFileSync('/proc/stat', 'utf8')) ?? [];
  return (Number(idle) + Number(waiting)) / TICKS_A_SECOND;
}

/** Resident memory now (`VmRSS`), or the most there has been (`VmHWM`). */
export function mebibytes(pid: number, field: 'VmRSS' | 'VmHWM'): number {
  return Number(new RegExp(`${field}:\\s+(\\d+)`).exec(statusOf(pid, 'status'))?.[1]) / 1024;
}

export function openFiles(pid: number): string[] {
  return readdirSync(`/proc/${pid}/fd`).flatMap((fd) => {
    try {
      return [readlinkSync(`/proc/${pid}/fd/${fd}`)];
    } catch {
      return []; // Closed since it was listed.
    }
  });
}

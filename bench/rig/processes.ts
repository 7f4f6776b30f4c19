/** Starts programs, and reads what they use from /proc. */
import { type ChildProcess, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, existsSync, mkdtempSync, openSync, readdirSync, readFileSync, readlinkSync, rmSync } from 'node:fs';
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
  /** By `performance.now()`. */
  readonly launchedAt: number;
  /** The file that takes its standard output. */
  readonly output: string;
  signal(name: NodeJS.Signals): void;
  /** Throws, with what it last said, if it has ended. */
  assertRunning(): void;
  /** Resolves with its exit code. It is killed if it takes too long. */
  stop(signal?: NodeJS.Signals): Promise<number | null>;
}

/**
 * The shell's environment is left out, so that its NODE_OPTIONS or proxy settings change no figure. So is the machine's
 * openssl.cnf, which Node and nginx read and Envoy does not: one that prefers P-384 triples the cost of a handshake.
 */
export function launch(command: string[], core: string, own: Record<string, string> = {}): Launched {
  const env = { OPENSSL_CONF: '/dev/null', ...own };
  const output = join(workDir(), 'output');
  const file = openSync(output, 'a');
  const launchedAt = performance.now();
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
  return { pid: child.pid as number, launchedAt, output, signal: (name) => child.kill(name), assertRunning, stop };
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
  await until(accepts, `a server on port ${port}`, 120_000);
  return { ...launched, port };
}

/** Undefined if the process or thread has ended since it was listed. */
function unlessGone<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch (error) {
    if (['ENOENT', 'ESRCH'].includes((error as NodeJS.ErrnoException).code ?? '')) return undefined;
    throw error;
  }
}

const readProc = (path: string): string => unlessGone(() => readFileSync(`/proc/${path}`, 'utf8')) ?? '';
const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);

function threadsOf(pid: number): string[] {
  return (unlessGone(() => readdirSync(`/proc/${pid}/task`)) ?? []).map((thread) => `${pid}/task/${thread}`);
}

function descendantsOf(pid: number): number[] {
  const children = threadsOf(pid).flatMap((thread) => readProc(`${thread}/children`).match(/\d+/g) ?? []);
  return children.map(Number).flatMap((child) => [child, ...descendantsOf(child)]);
}

/** Every figure below is for a process and all its descendants. */
function familyOf(pid: number): number[] {
  if (!existsSync(`/proc/${pid}`)) throw new Error(`process ${pid} has ended`);
  return [pid, ...descendantsOf(pid)];
}

/** User and system time, with that of threads and children that have ended: fields 14 to 17 in proc(5). */
export function cpuSeconds(pid: number): number {
  const fields = (each: number): string[] =>
    readProc(`${each}/stat`)
      .replace(/^.*\) /, '')
      .split(' ');
  return sum(familyOf(pid).flatMap((each) => fields(each).slice(11, 15).map(Number))) / TICKS_A_SECOND;
}

export interface CpuUse {
  readonly seconds: number;
  /** How often a thread was put on a core. */
  readonly wakeUps: number;
}

/**
 * Each call of the result gives the use since the last. `cpuSeconds` counts in hundredths, which is too coarse for an
 * idle process. The scheduler counts nanoseconds, but forgets a thread that ends, so the coarse figure is taken when it
 * is larger by more than its rounding.
 */
export function cpuMeter(pid: number): () => CpuUse {
  const read = () => {
    const threads = familyOf(pid).flatMap(threadsOf);
    const counts = threads.map((thread) => [thread, readProc(`${thread}/schedstat`).split(' ').map(Number)] as const);
    return { threads: new Map(counts.filter(([, fields]) => fields.length === 3)), coarse: cpuSeconds(pid) };
  };
  let last = read();
  if (last.threads.size === 0) throw new Error('this kernel has no /proc/PID/schedstat; it needs CONFIG_SCHED_INFO');
  return () => {
    const [before, now] = [last, read()];
    last = now;
    const grown = (field: number): number =>
      sum([...now.threads].map(([thread, fields]) => fields[field] - (before.threads.get(thread)?.[field] ?? 0)));
    const [fine, coarse] = [grown(0) / 1e9, now.coarse - before.coarse];
    return { seconds: coarse > fine + 2 / TICKS_A_SECOND ? coarse : fine, wakeUps: grown(2) };
  };
}

/** How long a core has had nothing to run, whoever's the work was. */
export function idleSeconds(core: string): number {
  const [, idle, waiting] =
    new RegExp(`^cpu${core}(?: \\d+){3} (\\d+) (\\d+)`, 'm').exec(readFileSync('/proc/stat', 'utf8')) ?? [];
  return (Number(idle) + Number(waiting)) / TICKS_A_SECOND;
}

/** Resident memory now (`VmRSS`), the most there has been (`VmHWM`), or the part that no file backs (`RssAnon`). */
export function mebibytes(pid: number, field: 'VmRSS' | 'VmHWM' | 'RssAnon'): number {
  const pattern = new RegExp(`${field}:\\s+(\\d+)`);
  return sum(familyOf(pid).map((each) => Number(pattern.exec(readProc(`${each}/status`))?.[1] ?? 0))) / 1024;
}

export interface Peaks {
  readonly resident: number;
  readonly private: number;
}

/** The kernel keeps no peak of private memory, nor of a child that has ended, so this samples them. */
export function watchPeaks(pid: number): () => Peaks {
  const peaks = { resident: 0, private: 0 };
  const sample = (): Peaks => {
    peaks.resident = Math.max(peaks.resident, mebibytes(pid, 'VmHWM'));
    peaks.private = Math.max(peaks.private, mebibytes(pid, 'RssAnon'));
    return { ...peaks };
  };
  const timer = setInterval(() => existsSync(`/proc/${pid}`) && sample(), 200);
  onCleanup(() => clearInterval(timer));
  return sample;
}

export function openFiles(pid: number): string[] {
  return familyOf(pid).flatMap((each) =>
    (unlessGone(() => readdirSync(`/proc/${each}/fd`)) ?? []).flatMap(
      (fd) => unlessGone(() => readlinkSync(`/proc/${each}/fd/${fd}`)) ?? [],
    ),
  );
}

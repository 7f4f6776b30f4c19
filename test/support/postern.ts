import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { stringify } from 'yaml';
import { defaultPki } from './certs.ts';
import { onCleanup, tempDir } from './cleanup.ts';
import { type CallOptions, parseMetrics, request } from './client.ts';
import { until } from './until.ts';

/** The built command, as arguments for `spawn`. */
export function posternCommand() {
  return [process.execPath, resolve(process.env.POSTERN_TEST_DIST ?? 'dist', 'postern.js')];
}

/** Compiling undici's parser a second time is a third of a test's process. A benchmark runs as a user's would. */
export const SHORT_LIFE = process.env.VITEST ? ['--no-wasm-tier-up', '--no-wasm-dynamic-tiering'] : [];

const PRELOADS = ['code-cache', 'key-exchange', 'short-life'].flatMap((name) => [
  '--require',
  resolve(`test/support/${name}.cjs`),
]);

/** Node's arguments and variables. In `npm test` a server does without the optimiser, most compiling and the parser's process. */
async function savings() {
  if (!process.env.POSTERN_TEST_UNIT) return { args: SHORT_LIFE, env: {} };
  const { args, env } = await (await import('./parser.ts')).parseForServer();
  return { args: [...PRELOADS, ...args], env };
}

const isMap = (value) => value?.constructor === Object;

function merge(base, over) {
  if (!isMap(base) || !isMap(over)) return over;
  return { ...base, ...Object.fromEntries(Object.entries(over).map(([key, value]) => [key, merge(base[key], value)])) };
}

/** Free ports, test names pointed at loopback, and short waits; `overrides` merge over that. */
export function testConfig(overrides = {}) {
  const names = ['hooks.test', 'a.hooks.test', 'b.hooks.test', 'other.test'];
  const base = {
    proxy: { listen: '127.0.0.1:0' },
    metrics: { listen: '127.0.0.1:0' },
    admin: { listen: '127.0.0.1:0' },
    egress: { allowCidrs: ['127.0.0.0/8'] },
    // A name that is not listed goes to a closed loopback port, so that no test ever asks the machine's DNS server.
    dns: { hosts: Object.fromEntries(names.map((name) => [name, '127.0.0.1'])), servers: ['127.0.0.1:9'] },
    shutdown: { quiet: '50ms' },
    defaults: { retry: { initialDelay: '10ms' } },
  };
  return merge(base, overrides);
}

/** Writes each file whole, so that a reload never sees half of one. */
export function writeFiles(dir: string, files: Record<string, string | Buffer>) {
  for (const [name, content] of Object.entries(files)) {
    const path = join(dir, name);
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(`${path}.new`, content);
    renameSync(`${path}.new`, path);
  }
}

interface Options {
  /** The working directory, which holds `postern.yaml`, `ca.pem` (the default test CA) and `files`. */
  dir?: string;
  files?: Record<string, string | Buffer>;
  env?: Record<string, string | undefined>;
  /** Runs just as given, with none of the savings. */
  command?: string[];
}

/** A folder with a config, and an environment whose system trust store is the default test CA alone. */
export async function prepare(config = {}, { dir = tempDir(), files = {}, env = {} }: Options = {}) {
  writeFiles(dir, { 'postern.yaml': stringify(testConfig(config)), 'ca.pem': (await defaultPki()).ca.cert, ...files });
  const trust = { SSL_CERT_FILE: join(dir, 'ca.pem'), SSL_CERT_DIR: undefined, NODE_EXTRA_CA_CERTS: undefined };
  return { dir, env: { ...process.env, ...trust, POSTERN_CONFIG: join(dir, 'postern.yaml'), ...env } };
}

/** Runs a command such as `check` to its end. */
export async function runPostern(args: string[], config = {}, options: Options = {}) {
  const { dir, env } = await prepare(config, options);
  const [program, ...first] = options.command ?? posternCommand();
  const child = spawn(program, [...first, ...args], { cwd: dir, env });
  onCleanup(() => child.kill('SIGKILL'));
  const [stdout, stderr, [code]] = await Promise.all([
    child.stdout.toArray(),
    child.stderr.toArray(),
    once(child, 'close'),
  ]);
  return { code, stdout: Buffer.concat(stdout).toString(), stderr: Buffer.concat(stderr).toString(), dir };
}

/** Starts `postern serve` as a real process, and waits for its `listening` line. */
export async function startPostern(config = {}, options: Options = {}) {
  const { dir, env } = await prepare(config, options);
  const [program, ...first] = options.command ?? posternCommand();
  const saved = options.command ? { args: [], env: {} } : await savings();
  const child = spawn(program, [...saved.args, ...first, 'serve'], { cwd: dir, env: { ...env, ...saved.env } });
  const logs = [];
  let stderr = '';
  let ended = false;
  createInterface({ input: child.stdout }).on('line', (line) => logs.push(JSON.parse(line)));
  child.stderr.on('data', (chunk) => {
    stderr += chunk;
  });
  const exited = once(child, 'close').then(([code]) => {
    ended = true;
    return code;
  });
  const stop = (signal = 'SIGTERM') => {
    child.kill(signal);
    return exited;
  };
  onCleanup(() => stop('SIGKILL'));
  const listening = await until(
    () => {
      if (ended) throw new Error(`postern serve ended: ${stderr}`);
      return logs.find((line) => line.msg === 'listening');
    },
    'postern to listen',
    60_000,
  );
  const portOf = (address) => Number(address?.split(':').at(-1));
  const [port, metricsPort, adminPort] = [listening.proxy, listening.metrics, listening.admin].map(portOf);
  return {
    child,
    dir,
    env,
    logs,
    exited,
    stop,
    port,
    metricsPort,
    adminPort,
    stderr: () => stderr,
    call: (target: string, callOptions?: CallOptions) => request(port, target, callOptions),
    metrics: async () => parseMetrics((await request(metricsPort, '/metrics', { method: 'GET' })).text),
    rewrite: (next) => writeFiles(dir, { 'postern.yaml': stringify(testConfig(next)) }),
  };
}

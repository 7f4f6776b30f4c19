/** What every harness starts with: its flags, its two cores, and an ending that leaves nothing behind. */
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { closeScope, openScope } from '../../test/support/cleanup.ts';
import { program } from '../../test/support/programs.ts';

type Flags = Record<string, readonly [fallback: number | string | string[], help: string]>;
type Values<T extends Flags> = { [K in keyof T]: T[K][0] };

export function refuse(message: string): never {
  console.error(`${message}\nSee --help.`);
  process.exit(2);
}

function readValue(name: string, text: string, fallback: Flags[string][0]): Flags[string][0] {
  if (typeof fallback === 'string') return text;
  if (typeof fallback === 'number')
    return /^[1-9]\d*$/.test(text) ? Number(text) : refuse(`--${name} must be a whole number above 0.`);
  const chosen = text.split(',');
  const unknown = chosen.find((each) => !fallback.includes(each));
  if (unknown !== undefined) refuse(`--${name} has no "${unknown}"; choose from ${fallback.join(', ')}.`);
  return fallback.filter((each) => chosen.includes(each));
}

/** A flag whose default is a list takes any of its members, separated by commas. */
export function readFlags<T extends Flags>(flags: T): Values<T> {
  const options = Object.fromEntries(Object.keys(flags).map((name) => [name, { type: 'string' as const }]));
  let given: Record<string, string | boolean | undefined>;
  try {
    given = parseArgs({ options: { ...options, help: { type: 'boolean' } } }).values;
  } catch (error) {
    refuse((error as Error).message);
  }
  const entries = Object.entries(flags);
  if (given.help) {
    for (const [name, [fallback, help]] of entries)
      console.log(`--${name.padEnd(12)}${help}${!fallback ? '' : ` Default: ${fallback}`}`);
    process.exit(0);
  }
  return Object.fromEntries(
    entries.map(([name, [fallback]]) => [
      name,
      name in given ? readValue(name, given[name] as string, fallback) : fallback,
    ]),
  ) as Values<T>;
}

const allowed = /Cpus_allowed_list:\s+(\S+)/.exec(readFileSync('/proc/self/status', 'utf8'))?.[1] ?? '';
const cores = allowed.split(/[,-]/);

export const CORE = { proxy: cores[0] as string, load: cores.at(-1) as string };

/** Stops whatever `work` started, however it ends. */
export async function scoped<T>(work: () => Promise<T>): Promise<T> {
  openScope();
  try {
    return await work();
  } finally {
    await closeScope();
  }
}

export function within<T>(seconds: number, what: string, work: Promise<T>): Promise<T> {
  const late = sleep(seconds * 1000, undefined, { ref: false }).then(() => {
    throw new Error(`${what} took more than ${Math.round(seconds)} s`);
  });
  return Promise.race([work, late]);
}

/** Runs a harness on the load core, which all that it starts inherits. `work` says whether the run is good. */
export async function main(limitSeconds: number, work: () => Promise<boolean>): Promise<never> {
  if (CORE.proxy === CORE.load) refuse('This needs two cores: one for the proxy, and one for the load.');
  execFileSync(program('taskset'), ['--all-tasks', '--cpu-list', '--pid', CORE.load, String(process.pid)]);
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(130));
  const good = await within(limitSeconds, 'the run', scoped(work)).catch((error) => console.error(error));
  await new Promise((resolve) => process.stdout.write('', resolve));
  process.exit(good ? 0 : 1);
}

import { Console } from 'node:console';
import { Writable } from 'node:stream';
import { run } from '../../src/cli/run.ts';
import { prepare } from './postern.ts';

let last: Promise<unknown> = Promise.resolve();

function collector() {
  const chunks: Buffer[] = [];
  const stream = new Writable({
    write(chunk, _, done) {
      chunks.push(chunk);
      done();
    },
  });
  return { stream, text: () => Buffer.concat(chunks).toString() };
}

/** Returns what undoes it. */
function replace(owner: object, values: Record<string, unknown>) {
  const before = Object.keys(values).map((key) => [key, Object.getOwnPropertyDescriptor(owner, key)]);
  for (const [key, value] of Object.entries(values)) Object.defineProperty(owner, key, { value, configurable: true });
  return () => void Object.defineProperties(owner, Object.fromEntries(before));
}

async function runHere(args: string[], { dir, env }) {
  const [stdout, stderr, home] = [collector(), collector(), process.cwd()];
  const defined = Object.fromEntries(Object.entries(env).filter(([, value]) => value !== undefined));
  const restores = [
    replace(process, { env: defined, stdout: stdout.stream, stderr: stderr.stream }),
    replace(globalThis, { console: new Console(stdout.stream, stderr.stream) }),
  ];
  process.chdir(dir);
  try {
    return { code: await run(args), stdout: stdout.text(), stderr: stderr.text(), dir };
  } finally {
    process.chdir(home);
    for (const restore of restores) restore();
  }
}

/**
 * Runs a command such as `check` in this process, for much less than `runPostern` costs. It borrows the working
 * directory, environment and output, so commands take turns. Use that one for `serve`, `tap`, or what Node reads from
 * its environment.
 */
export async function runCommand(args: string[], config = {}, options = {}) {
  const place = await prepare(config, options);
  const result = last.then(() => runHere(args, place));
  last = result.catch(() => {});
  return result;
}

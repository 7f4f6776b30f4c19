import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { tempDir } from '../../support/cleanup.ts';
import { program, run } from '../../support/programs.ts';

export const BODY = '{"event":"invoice.paid"}';

const source = (name: string) => join(import.meta.dirname, name);

/** The Python with requests that .ci/install sets up, which is 3.13 where the machine has it; else the machine's. */
function python() {
  const installed = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'postern-tools/python/bin/python');
  return existsSync(installed) ? installed : program('python3');
}

/** Each gives the command that posts `BODY` to a URL. The programs themselves know nothing of proxies or CAs. */
const BUILDERS = {
  async curl() {
    const format = '%{http_code} %header{x-retry-attempts} %header{x-retry-id}';
    return (url) => [program('curl'), '--disable', '-sSo', '/dev/null', '-w', format, '-d', BODY, url];
  },
  async python() {
    return (url) => [python(), source('post.py'), url, BODY];
  },
  async go(dir) {
    await run(program('go'), ['build', '-o', join(dir, 'post'), source('post.go')]);
    return (url) => [join(dir, 'post'), url, BODY];
  },
  async java(dir) {
    await run(program('javac'), ['-d', dir, source('Post.java')]);
    return (url) => [program('java'), '-cp', dir, 'Post', url, BODY];
  },
  async node() {
    return (url) => [program('node24'), source('post.mjs'), url, BODY];
  },
};

/** Compiles a client if it needs that. It runs with `settings` alone, so the machine's own cannot help or hinder. */
export async function buildClient(name: keyof typeof BUILDERS) {
  const commandFor = await BUILDERS[name](tempDir());
  return async (url: string, settings: Record<string, string> = {}, more: string[] = []) => {
    const [path, ...args] = commandFor(url);
    const output = await run(path, [...args, ...more], { env: { PATH: process.env.PATH, ...settings } });
    const [status, attempts, id] = output.trim().split(' ');
    return { status: Number(status), attempts: Number(attempts), id };
  };
}

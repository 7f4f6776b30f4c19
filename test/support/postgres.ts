import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chownSync, existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import pg from 'pg';
import { onCleanup, tempDir } from './cleanup.ts';
import { program, run } from './programs.ts';
import { freePort } from './receiver.ts';
import { until } from './until.ts';

const DEBIAN = '/usr/lib/postgresql';

/** Runs SQL over a connection of its own, and returns the rows. */
export async function sql(url: string, text: string, values?: unknown[]) {
  const client = new pg.Client(url);
  client.on('error', () => {});
  await client.connect();
  try {
    return (await client.query(text, values)).rows;
  } finally {
    await client.end();
  }
}

/** A new cluster on loopback. PostgreSQL will not run as root, so root runs it as the user `postgres`. */
export async function startPostgres() {
  const folders = existsSync(DEBIAN) ? readdirSync(DEBIAN).map((version) => join(DEBIAN, version, 'bin')) : [];
  const dir = tempDir();
  const idOf = (flag) => Number(execFileSync('id', [flag, 'postgres']));
  const user = process.getuid() === 0 ? { uid: idOf('-u'), gid: idOf('-g') } : undefined;
  if (user) chownSync(dir, user.uid, user.gid);
  const options = { cwd: dir, ...user };
  const data = join(dir, 'data');
  const flags = ['-U', 'postern', '-A', 'trust', '-E', 'UTF8', '--no-locale', '--no-sync'];
  await run(program('initdb', folders), ['-D', data, ...flags], options);

  const port = await freePort();
  const urlOf = (name: string) => `postgres://postern:hunter2-secret@127.0.0.1:${port}/${name}`;
  let child: ReturnType<typeof spawn> | undefined;
  let databases = 0;

  async function start() {
    const args = ['-D', data, '-h', '127.0.0.1', '-p', String(port), '-k', ''];
    const started = spawn(program('postgres', folders), args, { ...options, stdio: ['ignore', 'ignore', 'pipe'] });
    child = started;
    let output = '';
    started.stderr.on('data', (chunk) => {
      output = (output + chunk).slice(-4096);
    });
    const answers = () => {
      if (started.exitCode !== null) throw new Error(`postgres ended: ${output}`);
      return sql(urlOf('postgres'), 'SELECT 1').catch(() => false);
    };
    await until(answers, 'postgres to start', 60_000);
  }

  /** An immediate shutdown: as after a crash, the next start recovers from the log. */
  async function stop() {
    if (child?.exitCode === null && child.kill('SIGQUIT')) await once(child, 'exit');
  }

  onCleanup(stop);
  await start();
  return {
    port,
    start,
    stop,
    /** The URL of a new, empty database. */
    async createDatabase() {
      const name = `test${++databases}`;
      await sql(urlOf('postgres'), `CREATE DATABASE ${name}`);
      return urlOf(name);
    },
  };
}

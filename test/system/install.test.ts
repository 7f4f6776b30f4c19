// These tests fetch dependencies through npm, from its cache where they can.
import { cpSync, existsSync, rmSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { beforeAll, expect, test } from 'vitest';
import { version } from '../../package.json';
import { tempDir } from '../support/cleanup.ts';
import { runPostern, startPostern } from '../support/postern.ts';
import { program, run } from '../support/programs.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';

const repository = tempDir();
const gitUrl = `git+${pathToFileURL(repository)}`;

// Nothing of this checkout may be within reach: neither its programs nor its build.
const env = {
  ...process.env,
  PATH: process.env.PATH.split(delimiter)
    .filter((dir) => !dir.includes('node_modules'))
    .join(delimiter),
  NODE_PATH: undefined,
  POSTERN_TEST_DIST: undefined,
  npm_config_prefer_offline: 'true',
  npm_config_audit: 'false',
  npm_config_fund: 'false',
};
const git = (cwd, ...args) => run(program('git'), args, { cwd });
const npm = (cwd, ...args) => run(program('npm'), args, { cwd, env });

// A repository of the working tree, so that uncommitted changes are tested too.
beforeAll(async () => {
  const files = await git('.', 'ls-files', '-z', '--cached', '--others', '--exclude-standard');
  for (const file of files.split('\0').filter(existsSync)) cpSync(file, join(repository, file));
  await git(repository, 'init');
  await git(repository, 'add', '--all');
  const settings = ['user.name=test', 'user.email=test@example.com', 'commit.gpgsign=false'];
  await git(repository, ...settings.flatMap((setting) => ['-c', setting]), 'commit', '--no-verify', '-m', 'Snapshot');
});

/** Runs `npm pack` in `cwd`, and installs the file globally under a prefix of its own. Gives the command's path. */
async function packAndInstall(cwd) {
  const prefix = tempDir();
  const file = (await npm(cwd, 'pack', '--silent')).trim();
  await npm(prefix, 'install', '--global', '--prefix', prefix, join(cwd, file));
  return join(prefix, 'bin/postern');
}

/** Goes past a plain call, because the store, the metrics and the CA each load code only when they are first used. */
async function expectWorking(bin) {
  const options = { command: [bin], env: { PATH: env.PATH, NODE_PATH: undefined } };
  expect(await runPostern(['--version'], {}, options)).toMatchObject({ code: 0, stdout: `${version}\n` });
  const ca = tempDir();
  expect(await runPostern(['ca', '--out', ca], {}, options)).toMatchObject({ code: 0, stderr: '' });
  const intercept = { caCert: join(ca, 'ca.crt'), caKey: join(ca, 'ca.key') };
  const postern = await startPostern({ proxy: { intercept } }, options);

  const receiver = await startReceiver([503, 503, 200]);
  const { status, headers } = await postern.call(receiver.url(), { body: 'now' });
  expect([status, headers['x-retry-attempts']]).toEqual([200, '3']);
  expect(receiver.requests.map((request) => request.headers['x-retry-id'])).toEqual(
    Array(3).fill(headers['x-retry-id']),
  );
  expect((await postern.metrics()).sum('retries_total')).toBe(2);

  const queued = await postern.call(receiver.url(), { body: 'later', headers: { 'Postern-Delivery': 'async' } });
  expect(queued.status).toBe(202);
  expect(String((await until(() => receiver.requests[3])).body)).toBe('later');
  expect(await postern.stop()).toBe(0);
}

test('a fresh clone asks for npm ci, then runs the demo, and packs a command that works without it', async () => {
  const clone = tempDir();
  await git(clone, 'clone', repository, '.');
  const command = await adviceFrom(npm(clone, 'run', 'prepare'));
  await run(program('sh'), ['-c', command], { cwd: clone, env });
  expect(await npm(clone, 'run', 'demo')).toContain('X-Retry-Attempts: 3');
  const bin = await packAndInstall(clone);
  rmSync(clone, { recursive: true });
  await expectWorking(bin);
});

test('a git URL installs into a project', async () => {
  const project = tempDir();
  writeFileSync(join(project, 'package.json'), '{}');
  await npm(project, 'install', gitUrl);
  await expectWorking(join(project, 'node_modules/.bin/postern'));
});

/** The one line in which a command that must fail says what to run instead. Gives that command. */
async function adviceFrom(failing: Promise<string>) {
  const { message } = await failing.then(
    () => expect.unreachable('it should have failed'),
    (error) => error,
  );
  expect(message).not.toMatch(/\bat .*:\d+:\d+|ERR_MODULE_NOT_FOUND/);
  const lines = message.match(/postern: .*/g);
  expect(lines).toEqual([expect.stringMatching(/run: npm /i)]);
  return lines[0].replace(/.*?run: /i, '');
}

test('a global install from a git URL fails with a command that works in its place', async () => {
  const [cwd, prefix] = [tempDir(), tempDir()];
  const options = { cwd, env: { ...env, npm_config_prefix: prefix } };
  const command = await adviceFrom(run(program('npm'), ['install', '--global', gitUrl], options));
  await run(program('sh'), ['-c', command], options);
  await expectWorking(join(prefix, 'bin/postern'));
});

test.each([
  ['git+https://user:token@git.example.com/a@b.git#0a1b', 'git+https://git.example.com/a@b.git#0a1b'],
  ['git+ssh://git@git.example.com/postern.git#0a1b', 'git+ssh://git@git.example.com/postern.git#0a1b'],
  ["git+file:///it's $HOME; `id`#0a1b", "git+file:///it's $HOME; `id`#0a1b"],
])('that command names %s as one word, and holds no token', async (url, shown) => {
  const given = { npm_config_location: 'global', _PACOTE_NO_PREPARE_: `git+file:///outer#2c3d\n${url}` };
  const command = await adviceFrom(run(process.execPath, ['scripts/prepare.js'], { cwd: repository, env: given }));
  const words = await run(program('sh'), ['-c', `npm() { printf '%s\\n' "$@"; }; ${command}`]);
  expect(words.split('\n').slice(0, 3)).toEqual(['pack', shown, 'install']);
});

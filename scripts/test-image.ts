// Builds the Dockerfile with buildah and runs the image. With --stand-in, it needs no image registry.
import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { chmodSync, existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { closeScope, onCleanup, tempDir } from '../test/support/cleanup.ts';
import { request } from '../test/support/client.ts';
import { prepare } from '../test/support/postern.ts';
import { program, run } from '../test/support/programs.ts';
import { freePort, startReceiver } from '../test/support/receiver.ts';
import { until } from '../test/support/until.ts';

// A private image store, and the isolation that works inside another container.
const storage = tempDir();
const places = `graphroot = "${storage}/images"\nrunroot = "${storage}/run"`;
writeFileSync(join(storage, 'storage.conf'), `[storage]\ndriver = "vfs"\n${places}\n`);
Object.assign(process.env, { CONTAINERS_STORAGE_CONF: join(storage, 'storage.conf'), BUILDAH_ISOLATION: 'chroot' });
const buildah = async (...args: string[]) => (await run(program('buildah'), args)).trim();
const passed = (what: string) => console.log(`ok: ${what}`);

function build() {
  const flags = [];
  if (process.argv.includes('--stand-in')) {
    execFileSync('scripts/stand-in-images.sh', { stdio: 'inherit' });
    flags.push('--pull-never', '--build-arg=BUILD_IMAGE=localhost/postern-build-base');
    flags.push('--build-arg=RUNTIME_IMAGE=localhost/postern-runtime-base');
  }
  execFileSync(program('buildah'), ['build', ...flags, '--tag', 'postern', '.'], { stdio: 'inherit' });
}

/** The last of a chain of processes: buildah's own come first. */
function innermost(pid: number): number {
  const [child] = execFileSync('ps', ['-A', '-o', 'ppid=,pid='], { encoding: 'utf8' })
    .split('\n')
    .map((line) => line.trim().split(/\s+/).map(Number))
    .filter(([parent]) => parent === pid);
  return child ? innermost(child[1]) : pid;
}

async function check() {
  const container = await buildah('from', '--pull-never', 'localhost/postern');
  const root = await buildah('mount', container);
  const { Entrypoint, Cmd } = JSON.parse(await buildah('inspect', '--type=image', 'postern')).OCIv1.config;
  const inside = (...args: string[]) => buildah('run', ...args);

  assert.match(await inside(container, '--', 'node', '--version'), /^v24\./);
  assert.match(await inside(container, '--', 'postern', '--version'), /\d+\.\d+\.\d+/);
  assert.ok(readFileSync(join(root, 'etc/ssl/certs/ca-certificates.crt'), 'utf8').split('BEGIN').length > 100);
  for (const path of ['opt/postern/node_modules/vitest', 'opt/postern/src', 'usr/local/bin/npm']) {
    assert.ok(!existsSync(join(root, path)), `${path} is in the image`);
  }
  passed('Node 24, the command and the OS trust store are there, and no build tools');

  const receiver = await startReceiver([503, 200]);
  const port = await freePort();
  const { dir } = await prepare({
    proxy: { listen: `127.0.0.1:${port}` },
    defaults: { tls: { trustPolicy: 'CERTLIST', trustCerts: 'ca.pem' } },
  });
  chmodSync(dir, 0o755);
  const started = join(dir, 'postern.yaml');
  const settings = [`--volume=${dir}:/etc/postern/config:ro`, '--env=POSTERN_CONFIG=/etc/postern/config/postern.yaml'];
  const child = spawn(program('buildah'), ['run', ...settings, container, '--', ...Entrypoint, ...Cmd]);
  const exited = once(child, 'exit');
  onCleanup(() => child.kill() && exited);
  child.stderr.pipe(process.stderr);
  let log = '';
  child.stdout.on('data', (chunk) => {
    log += chunk;
  });
  await until(() => log.includes('"listening"'), 'the image to listen', 60_000);
  const pid = innermost(child.pid);
  assert.match(readFileSync(`/proc/${pid}/status`, 'utf8'), /^Uid:\t65532\t65532/m);

  const app = ['node', '--eval', readFileSync('helm/postern/files/example-app.js', 'utf8'), receiver.url()];
  const proxy = [`--env=http_proxy=http://127.0.0.1:${port}`, '--env=NODE_USE_ENV_PROXY=1'];
  const example = spawn(program('buildah'), ['run', ...proxy, container, '--', ...app]);
  const exampleExited = once(example, 'exit');
  onCleanup(() => example.kill() && exampleExited);
  let said = '';
  example.stdout.on('data', (chunk) => {
    said += chunk;
  });
  await until(() => said.includes('\n'), 'the example app to send', 60_000);
  assert.match(said, /status 200 attempts 2/);
  process.kill(innermost(example.pid), 'SIGTERM');
  assert.deepEqual(await exampleExited, [0, null]);
  passed("as user 65532, it delivered the chart's example app's call through a 503");

  assert.equal(await run('find', [root, '-type', 'f', '-user', '65532', '-newer', started]), '');
  passed('it wrote no file');

  assert.equal((await request(port, receiver.url(), { headers: { 'Postern-Delivery': 'async' } })).status, 202);
  await until(() => receiver.requests.length === 3, 'the queued call');
  assert.ok(existsSync(join(root, 'var/lib/postern/postern.db')));
  passed('it queued a call on SQLite in /var/lib/postern, and delivered it');

  process.kill(pid, 'SIGTERM');
  assert.deepEqual(await exited, [0, null]);
  passed('SIGTERM ended it with exit code 0');
}

try {
  build();
  await check();
} finally {
  await closeScope();
}

import { join } from 'node:path';
import { expect, test } from 'vitest';
import { defaultPki } from '../../support/certs.ts';
import { tempDir } from '../../support/cleanup.ts';
import { startNginx } from '../../support/nginx.ts';
import { startPostern, writeFiles } from '../../support/postern.ts';
import { program, run, startServer } from '../../support/programs.ts';
import { freePort } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';

const CALLS = 1000;
const ONCE = { http2: 'always', retry: { unsafe: 'never' } };

async function startGo() {
  const [cwd, port, { leaf }] = [tempDir(), await freePort(), await defaultPki()];
  writeFiles(cwd, { 'server.pem': leaf.chain + leaf.key });
  await run(program('go'), ['build', '-o', 'server', join(import.meta.dirname, 'server.go')], { cwd });
  const stdio = ['ignore', 'pipe', 'pipe'];
  const { child } = await startServer(join(cwd, 'server'), [`127.0.0.1:${port}`], port, { cwd, stdio });
  let output = '';
  child.stdout.on('data', (chunk) => {
    output += chunk;
  });
  return {
    url: () => `http://hooks.test:${port}/`,
    reload: () => child.kill('SIGHUP'),
    accessLog: () => output.split('\n').filter(Boolean),
  };
}

/** It also ends each connection after 70 requests, with others on their way. */
const startHttp2Nginx = () =>
  startNginx('access_log access.log ids; keepalive_requests 70; location / { return 200 $http_x_id; }', {
    http: 'log_format ids "$server_protocol $http_x_id";',
    http2: true,
  });

test.each([
  ['nginx', startHttp2Nginx],
  ['Go', startGo],
])('%s restarts gracefully four times under load, and no call is lost or repeated', async (_, start) => {
  const [receiver, postern] = [await start(), await startPostern({ defaults: ONCE })];
  const wrong = [];
  let next = 0;
  const keepCalling = async () => {
    while (next < CALLS) {
      const id = String(next++);
      if (next % 200 === 100 && next > 100) receiver.reload();
      const { status, text } = await postern.call(receiver.url(), { body: id, headers: { 'X-Id': id } });
      if (status !== 200 || text !== id) wrong.push([id, status, text]);
    }
  };
  await Promise.all(Array.from({ length: 40 }, keepCalling));
  expect(wrong).toEqual([]);
  await until(() => receiver.accessLog().length >= CALLS);
  expect(receiver.accessLog().sort()).toEqual(Array.from({ length: CALLS }, (_, id) => `HTTP/2.0 ${id}`).sort());
});

test('auto finds out that a Go server has only HTTP/2, which its handshake hides, before it sends anything', async () => {
  const [receiver, postern] = [await startGo(), await startPostern({ defaults: { retry: { unsafe: 'never' } } })];
  const first = await postern.call(receiver.url(), { body: 'a' });
  const second = await postern.call(receiver.url(), { body: 'b' });
  expect([first.text, second.text, first.headers['x-retry-attempts']]).toEqual(['a', 'b', '1']);
  await until(() => receiver.accessLog().length >= 2);
  expect(receiver.accessLog()).toEqual(['HTTP/2.0 a', 'HTTP/2.0 b']);
});

import { once } from 'node:events';
import { expect, test } from 'vitest';
import WebSocket, { WebSocketServer } from 'ws';
import { generateCa } from '../../src/tls/ca.ts';
import { defaultPki } from '../support/certs.ts';
import { startDnsServer } from '../support/dns-server.ts';
import { pkcs12 } from '../support/key-stores.ts';
import { writeFiles } from '../support/postern.ts';
import { startReceiver } from '../support/receiver.ts';
import { startWithFewDescriptors } from '../support/shortage.ts';
import { callOn, connectTls } from '../support/tunnel.ts';
import { until } from '../support/until.ts';

const ASYNC = { headers: { 'Postern-Delivery': 'async' } };
const ONE_ATTEMPT = { defaults: { retry: { maxAttempts: 1 }, breaker: { failures: 0 } } };

test('the first scrape fails alone, and the next one is whole', async () => {
  const postern = await startWithFewDescriptors();
  const get = await postern.reserve(postern.metricsPort);
  await postern.exhaust();
  const { status, text } = await get('/metrics', { method: 'GET' });
  expect([status, text]).toEqual([503, expect.stringContaining('open-file limit')]);
  expect((await get('/healthz', { method: 'GET' })).status).toBe(200);
  await postern.relieve();
  expect((await postern.metrics()).text).toMatch(/postern_build_info.*process_resident_memory_bytes/s);
  await postern.exhaust();
  expect((await get('/metrics', { method: 'GET' })).text).toContain('postern_build_info');
  expect(await postern.stop()).toBe(0);
});

test('the first stored call gets 503, and the next one is delivered', async () => {
  const receiver = await startReceiver();
  const postern = await startWithFewDescriptors();
  const call = await postern.reserve(postern.port);
  await postern.exhaust();
  const { status, json } = await call(receiver.url('/refused'), ASYNC);
  expect([status, json.error.code]).toEqual([503, 'store_unavailable']);
  expect(json.error.message).toContain('open-file limit');
  await postern.relieve();
  expect((await call(receiver.url('/stored'), ASYNC)).status).toBe(202);
  await until(() => receiver.requests.length > 0);
  expect(await postern.stop()).toBe(0);
  expect(receiver.requests.map(({ url }) => url)).toEqual(['/stored']);
});

test('a queue that never loaded does not spoil the shutdown', async () => {
  const postern = await startWithFewDescriptors();
  await postern.exhaust(1);
  expect((await postern.call((await startReceiver()).url(), ASYNC)).status).toBe(503);
  expect(await postern.stop()).toBe(0);
});

test('whichever step of opening SQLite finds no descriptor, each 202 is delivered and no 503 is', async () => {
  const receiver = await startReceiver();
  // With the admin listener the queue is loaded at start-up, so the shortage meets its thread and its files.
  const postern = await startWithFewDescriptors({
    admin: { token: 'admin-token-0123456789' },
    defaults: { delivery: { schedule: Array(40).fill('200ms') }, breaker: { failures: 0 } },
  });
  const call = await postern.reserve(postern.port);
  const accepted = [];
  for (let spare = 0; accepted.length < 3; spare++) {
    expect(spare).toBeLessThan(40);
    await postern.exhaust(spare);
    const { status } = await call(receiver.url(`/${spare}`), ASYNC);
    expect(spare === 0 ? [503] : [202, 503]).toContain(status);
    if (status === 202) accepted.push(`/${spare}`);
  }
  await postern.relieve();
  await until(() => receiver.requests.length >= accepted.length);
  expect(await postern.stop()).toBe(0);
  expect(receiver.requests.map(({ url }) => url).sort()).toEqual(accepted.sort());
});

test('the first WebSocket fails alone', async () => {
  const receiver = await startReceiver();
  new WebSocketServer({ server: receiver.server });
  const postern = await startWithFewDescriptors();
  const open = () => new WebSocket(`ws://127.0.0.1:${postern.port}/to/hooks.test:${receiver.port}/`);
  await postern.exhaust(1);
  const [, response] = await once(open(), 'unexpected-response');
  expect(Buffer.concat(await response.toArray()).toString()).toContain('open-file limit');
  await postern.relieve();
  const socket = open();
  await once(socket, 'open');
  socket.terminate();
});

test('the first intercepted connection fails alone', async () => {
  const [receiver, ca] = [await startReceiver(), await generateCa()];
  const postern = await startWithFewDescriptors(
    { proxy: { intercept: { caCert: 'mitm.crt', caKey: 'mitm.key' } } },
    { files: { 'mitm.crt': ca.cert, 'mitm.key': ca.key } },
  );
  const open = () => connectTls(postern.port, `hooks.test:${receiver.port}`, ca.cert);
  await postern.exhaust(1);
  await expect(open()).rejects.toThrow();
  await postern.relieve();
  expect((await callOn(await open(), 'hooks.test')).status).toBe(200);
});

test('a first call that finds no descriptor for its look-up, its socket or the system roots fails alone', async () => {
  const receiver = await startReceiver();
  const dns = await startDnsServer(() => ['127.0.0.1']);
  const postern = await startWithFewDescriptors({
    ...ONE_ATTEMPT,
    dns: { hosts: { 'a.hooks.test': '127.0.0.1' }, servers: [dns.address] },
  });
  const call = await postern.reserve(postern.port);
  await postern.exhaust();
  expect((await call(receiver.url('/', 'c.hooks.test'))).json.error.code).toBe('dns_error');
  for (const spare of [0, 1]) {
    await postern.exhaust(spare);
    expect((await call(receiver.url())).json.error.code).toBe('connection_limit_reached');
  }
  await until(() => receiver.connections === 1 && receiver.sockets.size === 0, 'the unused socket to be closed');
  await postern.relieve();
  expect((await call(receiver.url('/', 'c.hooks.test'))).status).toBe(200);
});

test.concurrent.each([
  ['read the config', 0],
  ['load the PKCS#12 reader', 2],
])('a reload that could not %s is tried again, with no further change', async (_, spare) => {
  const receiver = await startReceiver();
  const { ca } = await defaultPki();
  const postern = await startWithFewDescriptors({}, { ownParser: true });
  await postern.exhaust(spare);
  writeFiles(postern.dir, { 'roots.p12': pkcs12([ca.cert], [], '') });
  postern.rewrite({
    defaults: { headers: { 'X-New': '1' }, tls: { trustPolicy: 'CERTLIST', trustCerts: 'roots.p12' } },
  });
  await until(() => postern.logs.some(({ msg }) => msg.startsWith('reload failed')));
  await postern.relieve();
  await until(() => postern.logs.some(({ msg }) => msg === 'config reloaded'), 'the second try', 8000);
  await postern.call(receiver.url());
  expect(receiver.requests[0].headers['x-new']).toBe('1');
});

// As a burst of connections can: between the loading of the driver and its first use, and for its first thread only.
const takeAllBut = (spare: number) => `
  const { openSync, closeSync } = require('node:fs');
  const { dlopen } = process;
  if (require('node:worker_threads').threadId === 1) process.dlopen = (...args) => {
    dlopen(...args);
    const held = [];
    try { for (;;) held.push(openSync('/dev/null', 'r')); } catch {}
    held.splice(0, ${spare}).forEach((each) => closeSync(each));
    setTimeout(() => held.forEach((each) => closeSync(each)), 200);
  };`;

test.each([0, 1, 2])("SQLite's driver does not abort the process when it starts with %i descriptors", async (spare) => {
  const receiver = await startReceiver();
  const postern = await startWithFewDescriptors(
    {},
    { files: { 'take.cjs': takeAllBut(spare) }, env: { NODE_OPTIONS: '--require ./take.cjs' } },
  );
  // A new connection could come while every descriptor is taken, and be reset.
  const call = await postern.reserve(postern.port);
  const { status, json } = await call(receiver.url(), ASYNC);
  expect([status, json.error.message]).toEqual([503, expect.stringContaining('open-file limit')]);
  await until(async () => (await call(receiver.url(), ASYNC)).status === 202);
  await until(() => receiver.requests.length > 0);
});

import { expect, test } from 'vitest';
import { createLeaf } from '../../support/certs.ts';
import { runCommand } from '../../support/command.ts';
import { freePort, startReceiver } from '../../support/receiver.ts';

async function probe(url, config) {
  const { code, stdout } = await runCommand(['probe', url, '--json'], config);
  return { code, ...JSON.parse(stdout) };
}

test('shows the destination, policy, addresses and chain, sends no request and prints no secret', async () => {
  const receiver = await startReceiver();
  const destinations = [
    { name: 'billing', hosts: 'hooks.test', retry: { maxAttempts: 2 }, headers: { Authorization: 'hunter2' } },
  ];
  expect(await probe(receiver.url(), { destinations })).toMatchObject({
    code: 0,
    ok: true,
    target: `https://hooks.test:${receiver.port}`,
    destination: 'billing',
    policy: { retry: { maxAttempts: 2 }, headers: ['Authorization'] },
    addresses: [{ address: '127.0.0.1', allowed: true }],
    certificates: [
      { subject: 'CN=hooks.test', pin: expect.stringMatching(/^sha256\//) },
      { subject: expect.stringContaining('Test CA') },
    ],
    guard: 'allowed',
    trust: 'trusted',
  });
  const { stdout } = await runCommand(['probe', receiver.url('/hunter2')], { destinations });
  expect(stdout).toMatch(/Destination +billing.*Certificate 1 +CN=hooks.test.*Result +ok/s);
  expect(stdout).not.toContain('hunter2');
  expect(receiver.requests).toEqual([]);
});

test('shows an untrusted chain with the fix, and its pin is one that the config takes', async () => {
  const receiver = await startReceiver([200], { identity: await createLeaf() });
  const refused = await probe(receiver.url());
  expect(refused).toMatchObject({
    code: 1,
    trust: 'refused',
    error: { message: expect.stringContaining('tls.trustCerts') },
  });
  const tls = { trustPolicy: 'ALL', pins: [refused.certificates[0].pin] };
  expect(await probe(receiver.url(), { defaults: { tls } })).toMatchObject({ code: 0, trust: 'trusted' });
});

test('keeps to the guard', async () => {
  const receiver = await startReceiver();
  expect(await probe(receiver.url(), { egress: { allowCidrs: [] } })).toMatchObject({
    code: 1,
    guard: 'refused',
    trust: 'not reached',
    error: { message: expect.stringContaining('egress.allowCidrs') },
  });
  expect(receiver.connections).toBe(0);
});

test('says when nothing listens', async () => {
  expect(await probe(`hooks.test:${await freePort()}`)).toMatchObject({
    code: 1,
    error: { code: 'connection_refused' },
  });
});

test.each([
  ' HTTP://shop:hunter2@bücher.test:PORT/köln?x=ü#top ',
  'shop:hunter2@b%C3%BCcher.test:PORT/k%C3%B6ln',
  '/to/b%C3%BCcher.test%3APORT/köln',
  'http://127.0.0.1:OWN/to/shop:hunter2@bücher.test:PORT/köln',
])('reads %j as a call would', async (form) => {
  const [port, own] = [await freePort(), await freePort()];
  const config = {
    proxy: { listen: `127.0.0.1:${own}` },
    dns: { hosts: { 'xn--bcher-kva.test': '127.0.0.1' } },
    destinations: [{ name: 'shop', hosts: 'xn--bcher-kva.test', pathPrefix: '/köln' }],
  };
  const result = await probe(form.replace('PORT', port).replace('OWN', own), config);
  expect(result).toMatchObject({ target: `https://xn--bcher-kva.test:${port}`, destination: 'shop', guard: 'allowed' });
  expect(JSON.stringify(result)).not.toContain('hunter2');
});

test("takes /to/ on another server for that server's own path", async () => {
  const { port } = await startReceiver();
  expect(await probe(`http://127.0.0.1:${port}/to/other.test/x`)).toMatchObject({
    target: `https://127.0.0.1:${port}`,
  });
});

test.each(['/to/https://hooks.test/x', 'ftp://hooks.test/', 'http://shop:hunter2@/'])('refuses %s', async (url) => {
  const { code, stderr } = await runCommand(['probe', url]);
  expect([code, stderr]).toEqual([2, expect.stringContaining('URL')]);
  expect(stderr).not.toContain('hunter2');
});

test('every part of the policy shows its value, the statuses in retry.except among them', async () => {
  const receiver = await startReceiver();
  const retry = { except: ['501-503', 505], rules: [{ status: 409, maxAttempts: 1 }] };
  const config = { defaults: { retry, timeouts: { idle: '2s' }, rateLimit: { perSecond: 2 }, split: { array: '' } } };
  const { policy } = await probe(receiver.url(), config);
  expect(policy.retry).toMatchObject({ statuses: ['408', '429', '500', '504', '506-599'], except: ['501-503', '505'] });
  // This is what a Set or a Map turns into.
  expect(JSON.stringify(policy)).not.toContain('{}');
  const { stdout } = await runCommand(['probe', receiver.url()], config);
  expect(stdout).toMatch(/except 501-503 505,.*split +array ""\n/s);
  expect(stdout).toMatch(/maxVersion TLSv1.3.*http2 +auto\n.*idle 2000ms/s);
  expect(stdout).not.toMatch(/\(\)|undefined|\[object/);
});

// The page's parts that need no browser. The rest is tested in Chromium, under test/system.
import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { curlCommand, wasUpgraded, whyNoCurl } from '../../src/admin/page/deliveries/detail/curl.ts';
import { milliseconds, percent } from '../../src/admin/page/shared/format.ts';
import { request } from '../support/client.ts';
import { startPostern } from '../support/postern.ts';
import { startWithFewDescriptors } from '../support/shortage.ts';

test('every script and style sheet of the page is served, with the licences of its libraries beside them', async () => {
  const { adminPort } = await startPostern({ admin: { token: 'admin-token-0123456789' } });
  const get = (path) => request(adminPort, path, { method: 'GET' });
  const dist = process.env.POSTERN_TEST_DIST;
  const linked = [...(await get('/')).text.matchAll(/(?:href|src)="([\w.]+)"/g)].map(([, name]) => name);
  expect(['index.html', ...linked].sort()).toEqual(readdirSync(`${dist}/page`).sort());
  for (const name of linked) {
    const { status, headers, text } = await get(`/${name}`);
    const type = name.endsWith('.js') ? 'text/javascript' : 'text/css';
    expect([status, headers['content-type']]).toEqual([200, `${type}; charset=utf-8`]);
    expect(text).toBe(readFileSync(`${dist}/page/${name}`, 'utf8'));
  }
  expect((await get('/../postern.js')).status).toBe(401);
  const licences = readFileSync(`${dist}/LICENSES.txt`, 'utf8');
  for (const name of ['preact', '@preact/signals', '@preact/signals-core'])
    expect(licences).toMatch(new RegExp(`^${name} [\\d.]+ \\(MIT\\)\n\n.*License`, 'm'));
});

test('a page that cannot be read for lack of a descriptor fails alone', async () => {
  const postern = await startWithFewDescriptors({ admin: { token: 'admin-token-0123456789' } });
  const get = await postern.reserve(postern.adminPort);
  await postern.exhaust();
  const { status, json } = await get('/', { method: 'GET' });
  expect([status, json.error.message]).toEqual([500, expect.stringContaining('EMFILE')]);
  await postern.relieve();
  expect((await get('/', { method: 'GET' })).status).toBe(200);
});

test('figures claim no more than is known', () => {
  expect([percent(99_999, 100_000), percent(3, 3), percent(0, 0)]).toEqual(['99.9%', '100%', '–']);
  expect([0.26, 48.4, 999.7, 180_000].map(milliseconds)).toEqual(['0.3 ms', '48 ms', '1.0 s', '3 min']);
});

test.each([
  ['http://a.test/x', 'a.test:443', 'https://a.test/x'],
  ['http://a.test:80/x:80', 'a.test:443', 'https://a.test/x:80'],
  ['https://[::1]:80/', '[::1]:443', 'https://[::1]/'],
  ['http://a.test:8080/x', 'a.test:8080', 'https://a.test:8080/x'],
  ['http://a.test/x', 'a.test:80', 'http://a.test/x'],
])('a call to %s that went to %s is copied as %s', (url, host, copied) => {
  const delivery = { method: 'GET', host, request: { url, headers: [], body_base64: '' } };
  expect(curlCommand(delivery, wasUpgraded(delivery))).toContain(`--url '${copied}'`);
});

test('a HEAD with a body is not copied without it', () => {
  expect(whyNoCurl({ method: 'HEAD', request: { body_bytes: 1, body_base64: 'eA==' } })).toMatch(/cannot send/);
});

import { readdirSync, readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { parseConfig } from '../../../src/config/parse/parse.ts';
import { defaultPki } from '../../support/certs.ts';
import { lines, load, notesOf } from '../load.ts';

const pin = (byte) => `sha256/${Buffer.alloc(32, byte).toString('base64')}`;

test.each([
  ["destinations: [{ name: a, hosts: ['x.test,*.other.test'] }]", 'destinations[0].hosts[0]', 2],
  ["destinations: [{ name: a, hosts: [a.test, 'b.test c.test;d.test'] }]", 'destinations[0].hosts[1]', 3],
  ['destinations: [{ name: a, hosts: ["${TWO}"] }]', 'destinations[0].hosts[0]', 2],
  ['egress:\n  allowHosts:\n    - a.test\n      b.test', 'egress.allowHosts[0]', 2],
  ['egress: { denyHosts: ["a.test\\nb.test"] }', 'egress.denyHosts[0]', 2],
  ["egress: { allowCidrs: ['10.0.0.0/24, 10.1.0.0/24'] }", 'egress.allowCidrs[0]', 2],
  ["dns: { hosts: { a.test: ['10.0.0.1,10.0.0.2'] } }", 'dns.hosts.a.test[0]', 2],
  ["defaults: { retry: { rules: [{ status: ['409 410'], maxAttempts: 1 }] } }", 'defaults.retry.rules[0].status[0]', 2],
  ["defaults: { delivery: { schedule: ['5s 5m 30m'] } }", 'defaults.delivery.schedule[0]', 3],
  ["defaults: { idempotency: { from: ['header:A, json:id'] } }", 'defaults.idempotency.from[0]', 2],
  [`defaults: { tls: { pins: ['${pin(1)},${pin(2)}'] } }`, 'defaults.tls.pins[0]', 2],
])('%j gets a note, and no warning', async (text, key, count) => {
  const { notes, warnings } = await load(text, { env: { TWO: 'a.test,b.test' } });
  expect(notes).toMatchObject([{ key, message: expect.stringContaining(`holds ${count} entries`) }]);
  expect(warnings).toEqual([]);
});

test.each([
  "destinations: [{ name: a, hosts: 'x.test, *.other.test' }]",
  "destinations: [{ name: a, hosts: [x.test, '*.other.test', 'y.test,'] }]",
  "defaults: { retry: { statuses: ['500 - 504', 4xx] } }",
  "defaults: { delivery: { schedule: ['1m 30s', '5 minutes'] } }",
  "egress: { allowCidrs: ['10.0.0.1 - 10.0.0.9'] }",
  "defaults: { idempotency: { from: ['json:order id'] } }",
  "store: { encryptionKey: 'a long enough key', oldEncryptionKeys: ['a secret, with a comma'] }",
])('%j gets none', async (text) => {
  expect(await notesOf(text)).toEqual([]);
});

test('a limit for the fleet gets one note on SQLite, and none on PostgreSQL', async () => {
  const text = 'defaults: { rateLimit: { perSecond: 1, scope: fleet } }\ndestinations: [{ name: a, hosts: a.test }]';
  expect((await load(text)).notes).toMatchObject([{ key: 'defaults.rateLimit.scope' }]);
  expect(await notesOf(`${text}\nstore: { url: 'postgres://db.test/postern?sslmode=verify-full' }`)).toEqual([]);
});

test('the entries still count, and a note about defaults is given once', async () => {
  const config = await load(
    "defaults:\n  retry: { statuses: ['502,503'] }\ndestinations: [{ name: a, hosts: a.test }, { name: b, hosts: b.test }]",
  );
  expect(lines(config.notes)).toEqual([expect.stringMatching(/^2 defaults\.retry\.statuses\[0\]: /)]);
  expect([...config.destinations[1].policy.retry.statuses]).toEqual([502, 503]);
});

test('notes past 200 are counted', async () => {
  const allowHosts = Array.from({ length: 250 }, (_, i) => `a${i}.test,b${i}.test`);
  const notes = await notesOf(JSON.stringify({ egress: { allowHosts } }));
  expect([notes.length, notes.at(-1)]).toEqual([201, expect.stringContaining('50 more')]);
});

test('no config that ships gets a note', () => {
  const names = readdirSync('config', { recursive: true }).filter((name) => name.endsWith('.yaml'));
  expect(names.length).toBeGreaterThan(10);
  expect(names.flatMap((name) => parseConfig(name, readFileSync(`config/${name}`, 'utf8'), {}).notes)).toEqual([]);
});

test.each([
  ['', [{ key: 'destinations[0].tls.trustCerts', message: expect.stringContaining('cleartext') }]],
  [', upgrade: true', []],
])('a destination with its own CA%s, where the defaults keep calls in cleartext', async (more, notes) => {
  const tls = `{ trustPolicy: CERTLIST, trustCerts: [ca.pem]${more} }`;
  const text = `defaults: { tls: { upgrade: false } }\ndestinations: [{ name: a, hosts: a.test, tls: ${tls} }]`;
  const files = { 'ca.pem': (await defaultPki()).ca.cert };
  expect(await load(text, { files })).toMatchObject({ notes, warnings: [] });
});

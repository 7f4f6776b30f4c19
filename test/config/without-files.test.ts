import { join } from 'node:path';
import { expect, test } from 'vitest';
import { systemClock } from '../../src/base/clock.ts';
import { checkWithoutFiles } from '../../src/config/without-files.ts';
import { tempDir } from '../support/cleanup.ts';
import { runCommand } from '../support/command.ts';
import { writeFiles } from '../support/postern.ts';

const check = (text, flags = []) =>
  runCommand(['check', '--no-files', ...flags], {}, { files: { 'postern.yaml': text } });

async function examine(text, env = {}) {
  const dir = tempDir();
  writeFiles(dir, { 'postern.yaml': text });
  const { warnings, skipped } = await checkWithoutFiles(join(dir, 'postern.yaml'), env, systemClock);
  return { warnings, skipped };
}

const FILES = `
proxy: { listen: 0.0.0.0:4780, token: { file: token }, intercept: { caCert: ca.crt, caKey: ca.key } }
store: { encryptionKey: { file: /no/such/key } }
destinations:
  - name: billing
    hosts: hooks.test
    tls: { trustPolicy: CERTLIST, trustCerts: roots.pem, client: { cert: client.p12 } }
    headers: { Authorization: { file: bearer } }
    signing: { secrets: [{ file: signing }] }
`;

test('files that are not there pass, and are listed; without the flag they fail', async () => {
  const { code, stdout } = await check(FILES, ['--strict']);
  expect(code).toBe(0);
  const own = ['headers.Authorization', 'signing.secrets[0]', 'tls.client', 'tls.trustCerts'];
  expect(stdout.match(/(?<=^not checked: ).*/gm).sort()).toEqual([
    ...own.map((key) => expect.stringContaining(`destinations[0].${key}`)),
    ...['proxy.intercept', 'proxy.token', 'store.encryptionKey'],
  ]);
  expect((await runCommand(['check'], {}, { files: { 'postern.yaml': FILES } })).code).toBe(2);
});

test.each([
  ['proxy: { listen: 0.0.0.0:4780, token: "${UNSET}" }', 'proxy.token'],
  ['store: { url: "postgres://${UNSET}:${OTHER}@db/app" }', 'store.url'],
  ['store: { url: "${UNSET}" }', 'store.url'],
  ['egress: { allowCidrs: "${UNSET}" }', 'egress.allowCidrs'],
  ['defaults: { retry: { jitter: { min: 1.9, max: "${UNSET}" } } }', 'defaults.retry.jitter.max'],
  ['defaults: { rateLimit: { perSecond: "${UNSET}" } }', 'how the keys fit together'],
  ['defaults: { signing: { secrets: ["${UNSET}"] } }\ndestinations: [{ name: a, hosts: a.test }]', 'secrets[0]'],
  ['destinations: [{ name: "${UNSET}", hosts: "${UNSET}" }, { name: "${OTHER}", hosts: "${OTHER}" }]', '[1].name'],
  ['admin: { token: "${UNSET}" }\nlog: { level: "${UNSET:-info}" }', 'admin.token'],
])('%j passes with its variable unset', async (text, skipped) => {
  expect(await examine(text)).toEqual({
    warnings: [],
    skipped: expect.arrayContaining([expect.stringContaining(skipped)]),
  });
});

test.each([
  ['proxy: { token: { file: a }, lisen: b }', 'did you mean "listen"'],
  ['defaults: { headers: { A: { file: a } }, timeouts: { total: 30 } }', 'must be a duration'],
  ['defaults: { retry: { maxAtempts: "${UNSET}" } }', 'did you mean "maxAttempts"'],
  ['defaults: { retry: "${UNSET}" }', 'must be a map'],
  ['defaults: { retry: { maxAttempts: "${SET}" } }', 'check SET'],
  ['admin: { token: "${UNSET}" }\nproxy: { listen: 0.0.0.0:4780 }', 'set proxy.token'],
  ['admin: { token: "${UNSET" }', 'unfinished'],
  ['defaults: { tls: { trustPolicy: CERTLIST } }', 'needs at least one file'],
])('%j still fails', async (text, problem) => {
  await expect(examine(text, { SET: 'many' })).rejects.toThrow(problem);
});

test('a warning still fails --strict, and the config itself must be there', async () => {
  expect((await check('defaults: { tls: { trustPolicy: ALL } }', ['--strict'])).code).toBe(2);
  expect((await check('', ['--config', 'nope.yaml'])).stderr).toContain('nope.yaml: cannot read');
});

test.each([
  ['defaults: { retry: { rules: "${UNSET}" } }', 'must be a list'],
  ['defaults: { headers: "${UNSET}" }', 'must be a map'],
  ['defaults: { headers: { A: "${UNSET}", B: ~ } }', 'has no value'],
  ['admin: { token: { fiel: "${UNSET}", file: a } }', 'did you mean "file"'],
])('%j fails whatever its variable may hold', async (text, problem) => {
  await expect(examine(text)).rejects.toThrow(problem);
});

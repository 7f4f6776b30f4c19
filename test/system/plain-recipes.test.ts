// The how-tos for common jobs, followed without Kubernetes: each page's own config, commands and curl.
import { Webhook } from 'standardwebhooks';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { createCa, createLeaf, defaultPki } from '../support/certs.ts';
import { tempDir } from '../support/cleanup.ts';
import { blocksOf, recipe } from '../support/manual.ts';
import { runPostern, startPostern, writeFiles } from '../support/postern.ts';
import { startPostgres } from '../support/postgres.ts';
import { program, run } from '../support/programs.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';
import { excess } from '../support/windows.ts';

const publicly = async (host) => ({ identity: await createLeaf({ issuer: (await defaultPki()).ca, names: [host] }) });

/** Follows a page up to `postern serve`. `servers` has the test's own server for each host or address that the page names. */
async function follow(page, servers, { files = {}, change = (config) => config, env = {} } = {}) {
  const { plain, curl } = recipe(page);
  const dir = tempDir();
  writeFiles(dir, files);
  const here = (text) =>
    Object.entries(servers).reduce(
      (done, [name, { port }]) => done.replaceAll(`/${name}/`, `/${name.split(':')[0]}:${port}/`),
      text,
    );
  const names = Object.keys(servers).filter((name) => !name.includes(':'));
  const config = {
    ...change(parse(here(plain.config))),
    dns: { hosts: Object.fromEntries(names.map((name) => [name, '127.0.0.1'])) },
  };
  const sh = (script) => run(program('sh'), ['-ec', script], { cwd: dir, env: { PATH: process.env.PATH } });
  async function type(line) {
    if (!line.startsWith('postern ')) return sh(line);
    const { code, stdout, stderr } = await runPostern(here(line).split(' ').slice(1), config, { dir, env });
    expect(code, stderr).toBe(0);
    return stdout;
  }
  const lines = plain.commands.trim().split('\n');
  expect(lines.pop()).toBe('postern serve --config postern.yaml');
  for (const line of lines) await type(line);
  const postern = await startPostern(config, { dir, env });
  const call = (edit = (text) => text) => sh(edit(here(curl)).replace(':4780/', `:${postern.port}/`));
  return { postern, type, call };
}

test("customers' webhooks are signed with their secret, and the app hears of a dead letter", async () => {
  const secret = `whsec_${Buffer.alloc(32, 7).toString('base64')}`;
  const customer = await startReceiver([404], await publicly('customer.example'));
  const app = await startReceiver([204], { tls: false });
  const { call, type } = await follow('send-customers-webhooks', {
    'customer.example': customer,
    '127.0.0.1:3000': app,
  });
  expect(await call((curl) => curl.replace(/whsec_\$\(.*?\)/, secret))).toMatch(/^HTTP\/1.1 202/);

  const event = await until(() => app.requests[0], 'the event');
  expect([event.url, JSON.parse(event.body)]).toMatchObject([
    '/postern-events',
    { type: 'delivery.dead', data: { tags: { event: 'evt_1' } } },
  ]);
  const [{ body, headers }] = customer.requests;
  expect(new Webhook(secret).verify(body, headers)).toEqual({ id: 'evt_1' });

  const listing = blocksOf('docs/how-to/send-customers-webhooks.md').find(({ text }) => text.includes('--search'));
  for (const line of listing.text.trim().split('\n')) expect(await type(line)).toMatch(/dead \(permanent\).*evt_1/);
});

test('three replicas call a bank with mutual TLS, within one limit', async () => {
  const HOST = 'api.bank.example';
  const ca = await createCa();
  const client = await createLeaf({ issuer: ca, names: ['shop'], usage: 'client' });
  const bank = await startReceiver([200], {
    identity: await createLeaf({ issuer: ca, names: [HOST] }),
    tls: { ca: ca.cert, requestCert: true, rejectUnauthorized: true },
  });
  const { store, destinations } = parse(recipe('share-a-rate-limit').plain.config);
  const [{ rateLimit }] = destinations;
  const options = {
    files: { 'bank-ca.pem': ca.cert, 'client.crt': client.cert, 'client.key': client.key },
    change: (config) => ({ store, destinations: [{ ...config.destinations[0], rateLimit }] }),
    env: { DATABASE_URL: await (await startPostgres()).createDatabase() },
  };
  const replicas = await Promise.all([1, 2, 3].map(() => follow('call-a-bank', { [HOST]: bank }, options)));
  await until(async () => (await replicas[0].postern.metrics()).sum('fleet_members') === 3, 'a fleet of three', 15_000);

  for (const { call } of replicas) expect(await call()).toMatch(/^HTTP\/1.1 200/);
  const headers = { 'Postern-Destination': 'bank' };
  const pay = ({ postern }) => postern.call(`/to/${HOST}:${bank.port}/payments`, { headers });
  const answers = await Promise.all(replicas.flatMap((replica) => Array.from({ length: 15 }, () => pay(replica))));
  expect(new Set(answers.map(({ status }) => status))).toEqual(new Set([200]));
  const times = bank.requests.map(({ at }) => at);
  // The limit is on when attempts start, and the first ones have a handshake to make.
  expect(excess(times, { perSecond: rateLimit.perSecond, burst: rateLimit.perSecond }, 1000)).toBeLessThanOrEqual(0);
});

test('an OAuth2 partner gets the token that the client secret was exchanged for', async () => {
  const body = JSON.stringify({ access_token: 'tok_1', token_type: 'Bearer', expires_in: 600 });
  const login = await startReceiver([{ status: 200, body }], await publicly('login.partner.example'));
  const partner = await startReceiver([200], await publicly('api.partner.example'));
  const servers = { 'login.partner.example': login, 'api.partner.example': partner };
  // As `echo` would write it.
  const { call } = await follow('use-oauth2', servers, { files: { 'client-secret': 's3cret\n' } });
  expect(await call()).toMatch(/^HTTP\/1.1 200/);
  expect(await call((curl) => curl.replace('Postern-Destination', 'X-Other'))).toMatch(/^HTTP\/1.1 403/);

  expect(login.requests.map(({ headers }) => headers.authorization)).toEqual([`Basic ${btoa('shop:s3cret')}`]);
  expect(new URLSearchParams(String(login.requests[0].body)).get('scope')).toBe('payments:write');
  expect(partner.requests.map(({ headers }) => headers.authorization)).toEqual(['Bearer tok_1']);
});

test('a chat alert is answered as Slack would, and arrives', async () => {
  const slack = await startReceiver([200], await publicly('hooks.slack.com'));
  const { call } = await follow('send-chat-alerts', { 'hooks.slack.com': slack });
  expect(await call()).toMatch(/^HTTP\/1.1 200.*\nok$/s);
  expect(String((await until(() => slack.requests[0], 'the alert')).body)).toBe('{"text":"firing"}');
});

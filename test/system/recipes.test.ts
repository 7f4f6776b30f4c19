// Each how-to for a common job, with the page's own commands and config, does what the page says.
import { randomBytes } from 'node:crypto';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Webhook } from 'standardwebhooks';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { createCa, createLeaf, defaultPki } from '../support/certs.ts';
import { tempDir } from '../support/cleanup.ts';
import { recipe } from '../support/manual.ts';
import { runPostern, startPostern, writeFiles } from '../support/postern.ts';
import { program, run } from '../support/programs.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';
import { python } from './clients/programs.ts';

const SECRET = `whsec_${randomBytes(32).toString('base64')}`;
const signed = { 'Postern-Signing-Secret': SECRET };
const NAMES = ['send-customers-webhooks', 'call-a-bank', 'send-chat-alerts'];

// `kubectl create secret generic NAME --from-file FILE…` here puts the files where the chart would mount them.
const KUBECTL = `kubectl() {
  [ "$1 $2 $3" = 'create secret generic' ]; mkdir -p "mounts/$4"; name=$4; shift 4
  while [ $# -gt 0 ]; do [ "$1" = --from-file ]; cp "$2" "mounts/$name/"; shift 2; done
}`;

/** Runs the commands that come before a recipe's values, checks its config strictly, and serves it, with any `others`. */
async function follow(page: string, files = {}, others = []) {
  const all = [page, ...others].map(recipe);
  const setUp = all.map((each) => each.setUp).join('');
  const dir = tempDir();
  const sh = (script) => run(program('sh'), ['-ec', script], { cwd: dir, env: { PATH: process.env.PATH } });
  writeFiles(dir, files);
  await sh(`${KUBECTL}\n${setUp}`);
  const values = all.map((each) => parse(each.values));
  const mounts = Object.assign({}, ...values.map((each) => each.mounts));
  const destinations = values.flatMap(({ config }) => config.destinations ?? []);
  const written = Object.assign({}, ...values.map(({ config }) => config), { destinations });
  const mounted = (_, name) => `${dir}/mounts/${mounts[name].secret}/`;
  const app = await startReceiver([204], { tls: false });
  const text = JSON.stringify(written).replace('127.0.0.1:3000', `127.0.0.1:${app.port}`);
  const own = JSON.parse(text.replace(/\/etc\/postern\/(\w+)\//g, mounted));
  const config = {
    ...own,
    egress: { ...own.egress, allowCidrs: ['127.0.0.1/32'] },
    dns: {
      hosts: { ...Object.fromEntries(all.map((each) => [each.host, '127.0.0.1'])), 'internal.test': '127.0.0.2' },
    },
  };
  const command = (...args) => runPostern(args, config, { dir });
  expect(await command('check', '--strict')).toMatchObject({ code: 0, stderr: '' });
  const start = () => startPostern(config, { dir });
  const served = {
    dir,
    app,
    command,
    postern: await start(),
    async restart() {
      await served.postern.stop();
      served.postern = await start();
    },
    /** The page's own curl command, with this test's ports. Gives the response as curl shows it. */
    curl({ port }, which = page) {
      const { curl, host } = recipe(which);
      const here = curl.replace(`:4780/to/${host}/`, `:${served.postern.port}/to/${host}:${port}/`);
      return sh(here.replace('whsec_$(openssl rand -base64 32)', SECRET));
    },
  };
  expect(served.postern.logs.filter(({ level }) => level !== 'info')).toEqual([]);
  return served;
}

const publicly = async (host) => ({ identity: await createLeaf({ issuer: (await defaultPki()).ca, names: [host] }) });
const bodies = ({ requests }) => requests.map(({ body }) => String(body));
const logged = (postern, msg, count = 1) =>
  until(() => postern.logs.filter((line) => line.msg === msg)[count - 1], `${count} of "${msg}"`, 30_000);

describe("customers' webhooks", () => {
  const HOST = 'customer.example';
  const start = () => follow('send-customers-webhooks');

  test('are stored encrypted, outlive a restart, are signed, and go once for each id and URL', async () => {
    const [served, receiver] = [await start(), await startReceiver([503, 200], await publicly(HOST))];
    expect(await served.curl(receiver)).toMatch(/^HTTP\/1.1 202/);
    await logged(served.postern, 'delivery rescheduled');
    expect((await logged(served.postern, 'call')).tags).toEqual({ event: 'evt_1' });
    const store = readdirSync(served.dir).filter((name) => name.startsWith('postern.db'));
    const stored = store.map((name) => readFileSync(join(served.dir, name), 'latin1')).join();
    expect([stored.includes(HOST), stored.includes('{"id":"evt_1"}')]).toEqual([true, false]);

    await served.restart();
    await logged(served.postern, 'delivery delivered');
    for (const { headers, body } of receiver.requests)
      expect([new Webhook(SECRET).verify(body, headers).id, headers['webhook-id']]).toEqual(['evt_1', 'evt_1']);

    expect(await served.curl(receiver)).toMatch(/^HTTP\/1.1 202/);
    await served.postern.call(`/to/${HOST}:${receiver.port}/another`, { headers: signed, body: '{"id":"evt_1"}' });
    await logged(served.postern, 'delivery delivered', 2);
    expect(receiver.requests.map(({ url }) => url)).toEqual(['/hooks', '/hooks', '/another']);
    const { stdout } = await served.command('deliveries', 'list', '--search', 'evt_1', '--json');
    expect(JSON.parse(stdout).data).toMatchObject([{ status: 'delivered' }, { status: 'delivered' }]);
  });

  test('leave a dead letter for a private address, which is not called, and for a 404 or 410, which also disables the URL', async () => {
    const { postern, app, command } = await start();
    const inside = await startReceiver([200], { host: '127.0.0.2' });
    const gone = await startReceiver([404, 410], await publicly(HOST));
    for (const target of [`internal.test:${inside.port}/`, `${HOST}:${gone.port}/a`, `${HOST}:${gone.port}/b`])
      expect((await postern.call(`/to/${target}`, { headers: signed, body: '{"id":1}' })).status).toBe(202);
    await logged(postern, 'delivery dead', 3);
    const { data } = JSON.parse((await command('deliveries', 'list', '--status', 'dead', '--json')).stdout);
    const causes = data.map(({ last_attempt }) => last_attempt.error ?? last_attempt.status);
    expect(causes.sort()).toEqual([404, 410, 'destination_ip_prohibited']);
    expect(inside.connections).toBe(0);
    await until(() => app.requests.length === 4, 'an event for each, and for the URL');
    const events = bodies(app).map((body) => JSON.parse(body).type);
    expect(events.sort()).toEqual([...Array(3).fill('delivery.dead'), 'endpoint.disabled']);
    await logged(postern, 'endpoint disabled');
    const again = ({ url }) => postern.call(`/to/${HOST}:${gone.port}${url}`, { headers: signed, body: '{"id":2}' });
    expect((await Promise.all(gone.requests.map(again))).map(({ status }) => status)).toEqual([202, 410]);
  });
});

describe('a bank with mutual TLS', () => {
  const HOST = 'api.bank.example';
  const clientOf = (ca, name) => createLeaf({ issuer: ca, names: [name], usage: 'client' });

  async function start(script, others = []) {
    const ca = await createCa();
    const [identity, client] = [await createLeaf({ issuer: ca, names: [HOST] }), await clientOf(ca, 'shop')];
    const files = { 'bank-ca.pem': ca.cert, 'client.crt': client.cert, 'client.key': client.key };
    const callers = [];
    const noting = (step) => (request) => {
      callers.push(request.socket.getPeerCertificate().subject.CN);
      return step;
    };
    const tls = { ca: ca.cert, requestCert: true, rejectUnauthorized: true };
    const bank = await startReceiver(script.map(noting), { identity, tls });
    return { ...(await follow('call-a-bank', files, others)), ca, bank, callers };
  }

  test('is probed with no request, and gets a payment again only under its key', async () => {
    const { postern, command, curl, bank, callers } = await start([503, 200, 503]);
    expect(await command('probe', `https://${HOST}:${bank.port}/payments`)).toMatchObject({ code: 0 });
    expect(bank.requests).toEqual([]);

    expect(await curl(bank)).toMatch(/^HTTP\/1.1 200/);
    expect(bank.requests.map(({ headers }) => headers['idempotency-key'])).toEqual(['pay_1', 'pay_1']);
    expect((await logged(postern, 'call')).tags).toEqual({ payment: 'pay_1' });

    const unkeyed = await postern.call(`/to/${HOST}:${bank.port}/payments`, {
      headers: { 'Postern-Destination': 'bank' },
      body: '{}',
    });
    expect([unkeyed.status, unkeyed.headers['x-retry-attempts']]).toEqual([503, '1']);
    expect(callers).toEqual(['shop', 'shop', 'shop']);
  });

  test("stays sync beside the other recipes, and neither it nor Slack takes a customer's call", async () => {
    const { postern, curl, bank } = await start([200], [NAMES[0], NAMES[2]]);
    const [customer, slack] = [
      await startReceiver([200], await publicly('customer.example')),
      await startReceiver([200], await publicly('hooks.slack.com')),
    ];
    const named = { ...signed, 'Postern-Destination': 'default' };
    for (const [target, headers] of [
      [`${HOST}:${bank.port}`, signed],
      [`${HOST}:${bank.port}`, named],
      [`hooks.slack.com:${slack.port}`, named],
    ])
      expect((await postern.call(`/to/${target}/`, { headers })).status).toBe(403);
    expect([bank.connections, slack.connections]).toEqual([0, 0]);

    expect(await curl(bank)).toMatch(/^HTTP\/1.1 200.*status 200$/s);
    expect(bank.requests[0].headers['idempotency-key']).toBe('pay_1');
    expect(await curl(customer, NAMES[0])).toMatch(/^HTTP\/1.1 202/);
    expect(await curl(slack, NAMES[2])).toMatch(/^HTTP\/1.1 200/);
    await logged(postern, 'delivery delivered', 2);
  });

  test('is trusted by its own CA alone, is alone in seeing the certificate, and sees a renewed one', async () => {
    const { postern, dir, ca, curl, bank, callers } = await start([200]);
    const impostor = await startReceiver([200], await publicly(HOST));
    expect(await curl(impostor)).toContain('tls_certificate_error');
    expect(impostor.requests).toEqual([]);

    const shown = ({ socket }) => ({ status: 200, body: JSON.stringify(socket.getPeerCertificate()) });
    const other = await startReceiver([shown], { tls: { requestCert: true, rejectUnauthorized: false } });
    expect((await postern.call(other.url())).text).toBe('{}');

    const renewed = await clientOf(ca, 'renewed');
    writeFiles(join(dir, 'mounts/bank'), { 'client.crt': renewed.cert, 'client.key': renewed.key });
    await until(async () => (await postern.metrics()).sum('config_reloads_total', { result: 'success' }));
    expect(await curl(bank)).toMatch(/^HTTP\/1.1 200/);
    expect(callers).toEqual(['renewed']);
  });
});

describe('chat alerts', () => {
  const HOST = 'hooks.slack.com';

  test('go in order and at one a second, and wait out a 429', async () => {
    const { postern, curl } = await follow('send-chat-alerts');
    // Longer than the schedule's first wait.
    const slack = await startReceiver([{ status: 429, headers: { 'Retry-After': '4' } }, 200], await publicly(HOST));
    expect(await curl(slack)).toMatch(/^HTTP\/1.1 200.*\nok$/s);
    const later = ['resolved', 'firing again', 'resolved again'];
    for (const body of later) await postern.call(`/to/${HOST}:${slack.port}/services/T0/B0/SECRET`, { body });
    await logged(postern, 'delivery delivered', 4);

    expect(bodies(slack)).toEqual(['{"text":"firing"}', '{"text":"firing"}', ...later]);
    const times = slack.requests.map(({ at }) => at);
    expect(times[1] - times[0]).toBeGreaterThanOrEqual(4000);
    // A slow machine can deliver one late, and so shorten the next gap, but can't make any of them early.
    expect(times[4] - times[0]).toBeGreaterThanOrEqual(6900);
    expect(JSON.stringify(postern.logs)).not.toContain('SECRET');
  });

  test('are a success to Apprise and slack_sdk, and arrive', async () => {
    const [{ postern }, slack] = [await follow('send-chat-alerts'), await startReceiver([200], await publicly(HOST))];
    const url = `http://127.0.0.1:${postern.port}/to/${HOST}:${slack.port}/services`;
    const said = await run(python(), ['test/system/clients/chat.py', url], { env: { PATH: process.env.PATH } });
    expect(JSON.parse(said)).toEqual({ apprise: true, slack_sdk: [200, 'ok'] });
    await logged(postern, 'delivery delivered', 2);
    expect(bodies(slack)).toEqual([expect.stringContaining('from apprise'), expect.stringContaining('from slack_sdk')]);
  });

  test('are given up after about a quarter of an hour', () => {
    const minutes = parse(recipe('send-chat-alerts').values).config.destinations[0].delivery.schedule.map(
      (wait) => Number.parseInt(wait, 10) * { s: 1 / 60, m: 1 }[wait.at(-1)],
    );
    expect(minutes.reduce((sum, each) => sum + each)).toSatisfy((sum) => sum > 13 && sum < 17);
  });
});

import { randomBytes } from 'node:crypto';
import { join } from 'node:path';
import Database from 'libsql';
import { Webhook } from 'standardwebhooks';
import { describe, expect, test } from 'vitest';
import { request } from '../../support/client.ts';
import { admin, deliveries } from '../../support/deliveries.ts';
import { startInProcess, startOnFakeClock } from '../../support/in-process.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';

const newSecret = () => `whsec_${randomBytes(32).toString('base64')}`;
const SECRET = 'Postern-Signing-Secret';
const NAMED = 'Postern-Destination';
const ASYNC = { 'Postern-Delivery': 'async' };
const store = { encryptionKey: 'a-key-for-the-store-in-these-tests' };
const bank = { name: 'bank', hosts: ['other.test'], explicit: true, headers: { 'X-Key': 'the-key' } };
const redirectTo = (url) => ({ status: 307, headers: { Location: url.replace('http:', 'https:') } });
const dead = (postern, count) =>
  until(async () => {
    const found = await deliveries(postern, 'dead');
    return found.length === count && found;
  });

test('a call with no secret, or one that cannot be used or kept, is refused unsent', async () => {
  const postern = await startOnFakeClock({ defaults: { signing: { required: true } } });
  const receiver = await startReceiver();
  for (const [headers, status, says] of [
    [{}, 403, 'signing.required'],
    [ASYNC, 403, 'signing.required'],
    [{ [SECRET]: '' }, 400, 'is empty'],
    [{ [SECRET]: 'plain-MARKER' }, 400, 'signing.scheme'],
    [{ [SECRET]: `${newSecret()} whsk_MARKER` }, 400, 'whsk_'],
    [{ [SECRET]: Array.from({ length: 9 }, newSecret).join(' ') }, 400, '8 secrets'],
    [[SECRET, newSecret(), SECRET, newSecret()], 400, 'more than one'],
    [{ [SECRET]: newSecret(), ...ASYNC }, 400, 'store.encryptionKey'],
    [{ [SECRET]: newSecret(), 'Postern-Delivery': 'fallback' }, 400, 'store.encryptionKey'],
  ]) {
    const response = await postern.call(receiver.url(), { headers });
    expect([response.status, response.json.error.message]).toEqual([status, expect.stringContaining(says)]);
    expect(response.text).not.toContain('MARKER');
  }
  expect(receiver.connections).toBe(0);
});

test('an explicit destination takes only the calls that name it, and a name takes only its destination', async () => {
  const [postern, receiver] = [await startOnFakeClock({ destinations: [bank] }), await startReceiver()];
  const statusOf = async (host, headers) => (await postern.call(receiver.url('/', host), { headers })).status;
  for (const [host, headers] of [
    ['other.test', {}],
    ['OTHER.test.', ASYNC],
    ['other.test', { [NAMED]: '' }],
    ['other.test', { [NAMED]: 'default' }],
    ['other.test', [NAMED, 'default', NAMED, 'bank']],
    ['other.test', { Connection: 'Upgrade', Upgrade: 'websocket' }],
    ['hooks.test', { [NAMED]: 'bank' }],
    ['hooks.test', { [NAMED]: 'unknown' }],
  ])
    expect([host, headers, await statusOf(host, headers)]).toEqual([host, headers, 403]);
  expect(receiver.connections).toBe(0);
  await statusOf('other.test', { [NAMED]: 'bank' });
  await statusOf('hooks.test', { [NAMED]: 'default' });
  expect(receiver.requests.map(({ headers }) => [headers['x-key'], headers['postern-destination']])).toEqual([
    ['the-key', undefined],
    [undefined, undefined],
  ]);
});

describe('a redirect', () => {
  const redirects = { follow: 2 };

  test('is signed at its own origin, unsigned at another, and never leads into an explicit destination', async () => {
    const vault = { name: 'vault', hosts: ['hooks.test'], pathPrefix: '/vault', explicit: true };
    const postern = await startOnFakeClock({ defaults: { redirects }, destinations: [bank, vault] });
    const [receiver, secret] = [await startReceiver(), newSecret()];
    const follow = async (path, host) => {
      receiver.requests.length = 0;
      receiver.script = [redirectTo(receiver.url(path, host)), 200];
      await postern.call(receiver.url(), { body: '1', headers: { [SECRET]: secret } });
      return receiver.requests[1];
    };
    const home = await follow('/new');
    expect(new Webhook(secret).verify(home.body, home.headers)).toBe(1);
    expect((await follow('/', 'a.hooks.test')).headers).not.toHaveProperty('webhook-signature');
    expect([await follow('/', 'other.test'), await follow('/vault')]).toEqual([undefined, undefined]);
  });

  test('is not followed where it would go unsigned in spite of signing.required', async () => {
    const postern = await startOnFakeClock({ defaults: { redirects, signing: { required: true } } });
    const target = await startReceiver();
    const receiver = await startReceiver([redirectTo(target.url())]);
    const { status } = await postern.call(receiver.url(), { headers: { [SECRET]: newSecret() } });
    expect([status, target.connections]).toEqual([307, 0]);
  });
});

test('customers who share a URL each get an event once', async () => {
  const postern = await startOnFakeClock({ defaults: { idempotency: { dedupe: true } } });
  const [receiver, one, two] = [await startReceiver(), newSecret(), newSecret()];
  for (const secret of [one, two, one])
    await postern.call(receiver.url(), { headers: { [SECRET]: secret, 'Idempotency-Key': 'evt_1' } });
  expect(receiver.requests).toHaveLength(2);
});

describe('a stored call', () => {
  test('is fenced if it has a secret or a name, and keeps both through a restart', async () => {
    const config = {
      store,
      destinations: [bank],
      defaults: { delivery: { mode: 'async', schedule: ['400ms', '400ms', '1s'] } },
    };
    const [first, receiver, secret] = [await startInProcess(config), await startReceiver([503]), newSecret()];
    await first.call(receiver.url('/1'), { body: '1', headers: { [SECRET]: secret } });
    await first.call(receiver.url('/2', 'other.test'), { headers: { [NAMED]: 'bank' } });
    await first.call(receiver.url('/3'));
    await first.stop();
    const database = new Database(join(first.dir, 'postern.db'));
    const lanes = database.prepare('SELECT lane FROM postern_deliveries ORDER BY id').all();
    database.close();
    expect(lanes.map(({ lane }) => lane.startsWith('3:'))).toEqual([true, true, false]);

    Object.assign(receiver, { script: [200], requests: [] });
    await startInProcess(config, { dir: first.dir });
    await until(() => receiver.requests.length === 3);
    const [signed, named] = receiver.requests.toSorted((a, b) => a.url.localeCompare(b.url));
    expect([new Webhook(secret).verify(signed.body, signed.headers), named.headers['x-key']]).toEqual([1, 'the-key']);
  });

  test('dies unsent once its secret or its destination has left the config', async () => {
    const defaults = { signing: { required: true }, delivery: { mode: 'async', schedule: ['1s', '1s'] } };
    const customer = { name: 'customer', hosts: ['hooks.test'], signing: { secrets: [newSecret()] } };
    const first = await startInProcess({ defaults, destinations: [customer, { ...bank, signing: null }] });
    const receiver = await startReceiver([503]);
    await first.call(receiver.url());
    await first.call(receiver.url('/', 'other.test'), { headers: { [NAMED]: 'bank' } });
    await first.stop();
    const before = receiver.requests.length;
    const second = await startInProcess({ admin, defaults }, { dir: first.dir });
    const messages = (await dead(second, 2)).map(({ last_attempt }) => last_attempt.message).join();
    expect(messages).toContain('signing.required');
    expect(messages).toContain('Postern-Destination');
    expect(receiver.requests).toHaveLength(before);
  });

  test('that was recorded without its secret is not replayed under another', async () => {
    const defaults = { signing: { secrets: [newSecret()] }, delivery: { record: 'failures' } };
    const [postern, receiver] = [await startInProcess({ admin, defaults }), await startReceiver([404])];
    await postern.call(receiver.url(), { headers: { [SECRET]: newSecret() } });
    const [{ id }] = await dead(postern, 1);
    await request(postern.adminPort, `/v1/deliveries/${id}/replay`, {
      headers: { Authorization: `Bearer ${admin.token}` },
    });
    await until(async () =>
      (await deliveries(postern, 'dead'))[0]?.last_attempt.message?.includes('store.encryptionKey'),
    );
    expect(receiver.requests).toHaveLength(1);
  });

  test("is warned of for what will go stale, in spite of signing, and its dead letter names the app's token", async () => {
    const defaults = { signing: { secrets: [newSecret()] }, delivery: { mode: 'async' } };
    const [postern, receiver] = [await startInProcess({ admin, defaults }), await startReceiver([401])];
    const token = `eyJhbGciOiJIUzI1NiJ9.${Buffer.from('{"exp":1700000000}').toString('base64url')}.c2ln`;
    await postern.call(receiver.url(), { headers: { Authorization: `Bearer ${token}` } });
    const [{ last_attempt }] = await dead(postern, 1);
    expect(last_attempt.message).toContain('token in authorization expired at 2023-11-14T22:13:20');
    expect(postern.logs.filter(({ msg }) => msg.startsWith('a stored call'))).toMatchObject([
      { header: 'authorization' },
    ]);
  });

  test('gets delivery.answer in place of the 202, as does its duplicate, and a refusal does not', async () => {
    const answer = { status: 200, body: 'oké', headers: { 'X-Queued': 'yes' } };
    const postern = await startInProcess({
      defaults: { delivery: { mode: 'async', answer }, idempotency: { dedupe: true } },
      destinations: [
        {
          name: 'empty',
          hosts: ['a.hooks.test'],
          delivery: { mode: 'fallback', answerWithin: '50ms', answer: { status: 204, body: '' } },
        },
        { name: 'usual', hosts: ['other.test'], delivery: { answer: null } },
      ],
    });
    const receiver = await startReceiver(['hang']);
    const call = (host, body = '') =>
      postern.call(receiver.url('/', host), { body, headers: { 'Idempotency-Key': 'k' } });
    const headers = {
      'x-queued': 'yes',
      'content-type': 'text/plain; charset=utf-8',
      'x-retry-id': expect.any(String),
    };
    for (const _ of [1, 2]) expect(await call('hooks.test')).toMatchObject({ status: 200, text: 'oké', headers });
    expect((await call('hooks.test', 'another')).status).toBe(409);
    expect(await call('a.hooks.test')).toMatchObject({ status: 204, text: '' });
    expect(await call('other.test')).toMatchObject({ status: 202, json: { status: 'queued' } });
  });
});

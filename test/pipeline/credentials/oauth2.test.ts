// A scripted token endpoint, for the faults and the timing. test/system/oauth2.test.ts has a real authorization server.
import { expect, test, vi } from 'vitest';
import { Ticket } from '../../../src/gate/ticket.ts';
import { createCa, createLeaf } from '../../support/certs.ts';
import { onCleanup } from '../../support/cleanup.ts';
import { admin, deliveries } from '../../support/deliveries.ts';
import { startOnFakeClock } from '../../support/in-process.ts';
import { startPostern } from '../../support/postern.ts';
import { heldStep, startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';

const json = (status, body, headers = {}) => ({ status, headers, body: JSON.stringify(body) });

function grants(fields = { expires_in: 600 }) {
  let issued = 0;
  return () => json(200, { access_token: `t${++issued}`, token_type: 'bearer', ...fields });
}

function configFor(issuer, settings = {}) {
  const oauth2 = { tokenUrl: issuer.url('/token', 'other.test'), clientId: 'shop', clientSecret: 'secret' };
  return { destinations: [{ name: 'api', hosts: ['hooks.test'], auth: { oauth2 }, ...settings }] };
}

async function start(tokenScript, script = [200], settings = {}) {
  const [issuer, receiver] = [await startReceiver(tokenScript), await startReceiver(script)];
  const postern = await startOnFakeClock(configFor(issuer, settings));
  const tokens = () => receiver.requests.map(({ headers }) => headers.authorization?.slice('Bearer '.length));
  // The attempt after a 401 waits for no time, and even that needs the clock.
  const ticking = setInterval(() => postern.clock.advance(0), 2);
  onCleanup(() => clearInterval(ticking));
  return { issuer, receiver, postern, tokens, send: (options) => postern.send(receiver.url(), options) };
}

const many = (count, send) => Promise.all(Array.from({ length: count }, () => send()));
const ONCE = { retry: { maxAttempts: 1 } };

test('one token serves all calls, is renewed with no call waiting, and is never sent after its end', async () => {
  const [grant, renewal] = [grants({ expires_in: '600' }), heldStep()];
  const { issuer, postern, tokens, send } = await start([grant, renewal.step, grant]);
  await many(20, () => send({ headers: { Authorization: 'placeholder' } }));
  postern.clock.advance(550_000);
  await many(5, send);
  await until(() => issuer.requests.length === 2);
  expect(new Set(tokens())).toEqual(new Set(['t1']));
  renewal.release(grant);
  await until(async () => (await send()) && tokens().at(-1) === 't2');
  postern.clock.advance(596_000);
  await send();
  expect([tokens().at(-1), issuer.requests.length]).toEqual(['t3', 3]);
});

test('a 401 brings one fetch for all, and one more attempt each', async () => {
  const refusesFirst = ({ headers }) => (headers.authorization === 'Bearer t1' ? 401 : 200);
  const { issuer, send } = await start([grants({})], [refusesFirst], ONCE);
  expect(new Set((await many(20, send)).map(({ status }) => status))).toEqual(new Set([200]));
  expect(issuer.requests).toHaveLength(2);
});

test('a receiver that refuses every token is tried twice, and causes one fetch a second', async () => {
  const { postern, issuer, tokens, send } = await start([grants()], [401]);
  expect(await send()).toMatchObject({ status: 401, headers: { 'x-retry-attempts': '2' } });
  const second = send();
  await until(() => tokens().length === 3 && postern.waiting() === 1);
  postern.clock.advance(999);
  expect(issuer.requests).toHaveLength(2);
  postern.clock.advance(1);
  expect([(await second).status, tokens()]).toEqual([401, ['t1', 't2', 't2', 't3']]);
});

test.each([
  ['reset', 'closed'],
  [503, 'answered 503'],
  [json(401, { error: 'invalid_client', error_description: 'MARKER' }), 'invalid_client; check clientId'],
  [json(400, { error: 'MARKER' }), 'answered 400'],
  [json(200, { error: 'invalid_scope' }), 'scopes'],
  [{ status: 302, headers: { Location: '/MARKER' } }, 'answered 302'],
  [{ status: 200, body: '<html>MARKER' }, 'no usable access_token'],
  [json(200, null), 'no usable access_token'],
  [json(200, { access_token: 'MARKER\r\nX: y' }), 'no usable access_token'],
  [json(200, { access_token: 'x'.repeat(300_000) }), 'no usable access_token'],
  [json(200, { access_token: 'MARKER', token_type: 'DPoP' }), 'token_type'],
])('with fault %# at the token endpoint, nothing is sent and the cause is named', async (step, says) => {
  const { receiver, send } = await start([step], [200], ONCE);
  const { status, json, text } = await send();
  expect([status, json.error.code, receiver.connections]).toEqual([503, 'token_unavailable', 0]);
  expect(json.error.message).toContain(says);
  expect(text).not.toContain('MARKER');
});

test("a token endpoint's outage is not held against the receiver, and its hint is obeyed", async () => {
  const { postern, issuer, send } = await start([json(429, {}, { 'Retry-After': '50' }), grants()], [200], ONCE);
  await send();
  const refused = many(30, send);
  expect(new Set((await refused).map(({ json }) => json.error.code))).toEqual(new Set(['token_unavailable']));
  expect([(await postern.metrics()).sum('breakers_open'), issuer.requests.length]).toEqual([0, 1]);
  postern.clock.advance(50_000);
  expect((await send()).status).toBe(200);
});

test('a failed renewal leaves the old token in use', async () => {
  const { postern, issuer, tokens, send } = await start([grants(), 500]);
  await send();
  postern.clock.advance(550_000);
  await until(async () => (await send()) && issuer.requests.length === 2);
  await many(5, send);
  expect([new Set(tokens()), issuer.requests.length]).toEqual([new Set(['t1']), 2]);
});

test('a wait for a token holds no connection slot, and ends with timeouts.total', async () => {
  const settings = { pathPrefix: '/hook', maxConnections: 1, timeouts: { total: '2s' } };
  const { postern, receiver, issuer, send } = await start(['hang'], [200], settings);
  const waiting = many(3, send);
  await until(() => postern.waiting() === 3 && issuer.requests.length === 1);
  expect((await postern.send(receiver.url('/public'))).status).toBe(200);
  postern.clock.advance(2000);
  expect((await waiting).map(({ json }) => json.error.code)).toEqual(Array(3).fill('token_unavailable'));
  expect([postern.waiting(), receiver.requests.length]).toEqual([0, 1]);
});

test('a token that ends while its call waits at the gate is not sent', async () => {
  const settings = { rateLimit: { perSecond: 0.2, burst: 1 } };
  const { postern, issuer, tokens, send } = await start(
    [grants({ expires_in: 4 }), json(200, { access_token: 't2' })],
    [200],
    settings,
  );
  await send();
  const second = send();
  await until(() => postern.waiting() === 1);
  postern.clock.advance(5000);
  await until(() => issuer.requests.length === 2);
  await until(() => postern.clock.advance(50) ?? tokens().length === 2, 'the call');
  expect([(await second).status, tokens()]).toEqual([200, ['t1', 't2']]);
});

test('a token that lives less long than every wait at the gate is renewed during the wait', async () => {
  const settings = { rateLimit: { perSecond: 0.2, burst: 1 } };
  const { postern, issuer, receiver, send } = await start([grants({ expires_in: 4 })], [200], settings);
  await send();
  const second = send();
  await until(() => postern.waiting() === 1);
  for (const fetches of [2, 3]) {
    postern.clock.advance(2000);
    await until(() => issuer.requests.length === fetches);
    // Its answer is on the way by now, and is read before this one.
    await postern.send(issuer.url('/other', 'other.test')).then(() => issuer.requests.pop());
  }
  postern.clock.advance(1000);
  expect([(await second).status, receiver.requests.length]).toEqual([200, 2]);
  postern.clock.advance(60_000);
  await postern.metrics();
  expect(issuer.requests).toHaveLength(3);
});

test('a call whose token has ended at each of its turns keeps the second turn, and goes', async () => {
  const settings = { rateLimit: { perSecond: 0.2, burst: 1 } };
  const { postern, issuer, send } = await start([grants({ expires_in: 1 })], [200], settings);
  await send();
  const second = send();
  await until(() => postern.waiting() === 1);
  const enter = vi.spyOn(Ticket.prototype, 'enter');
  onCleanup(() => enter.mockRestore());
  postern.clock.advance(5000);
  await until(() => issuer.requests.length === 2 && enter.mock.calls.length === 1);
  postern.clock.advance(5000);
  expect((await second).status).toBe(200);
});

test('a WebSocket handshake has the token too', async () => {
  const { tokens, send } = await start([grants()], [404]);
  await send({ method: 'GET', headers: { Connection: 'Upgrade', Upgrade: 'websocket' } });
  expect(tokens()).toEqual(['t1']);
});

test("tokenUrl has its own destination's trust and none of its headers, and a stored call outlives its outage", async () => {
  const ca = await createCa();
  const identity = await createLeaf({ issuer: ca, names: ['other.test'] });
  const [issuer, receiver] = [await startReceiver([400, grants()], { identity }), await startReceiver()];
  const { destinations } = configFor(issuer, { delivery: { mode: 'async', schedule: ['50ms'] } });
  const tls = { trustPolicy: 'CERTLIST', trustCerts: ['own.pem'] };
  destinations.push({ name: 'issuer', hosts: ['other.test'], explicit: true, tls, headers: { 'X-Key': 'k' } });
  const postern = await startPostern({ admin, destinations }, { files: { 'own.pem': ca.cert } });
  await postern.call(receiver.url());
  const delivery = await until(async () => (await deliveries(postern, 'delivered'))[0]);
  expect([delivery.attempts, receiver.requests.length, issuer.requests[1].headers['x-key']]).toEqual([2, 1, undefined]);

  postern.rewrite({ admin, destinations, defaults: { maxConnections: 5 } });
  await until(async () => (await postern.metrics()).sum('config_reloads_total', { result: 'success' }));
  await postern.call(receiver.url());
  await until(() => receiver.requests.length === 2);
  expect(issuer.requests).toHaveLength(2);
});

import { once } from 'node:events';
import net from 'node:net';
import { describe, expect, test } from 'vitest';
import { createLeaf, defaultPki } from '../../support/certs.ts';
import { onCleanup } from '../../support/cleanup.ts';
import { admin, deliveries } from '../../support/deliveries.ts';
import { startDnsServer } from '../../support/dns-server.ts';
import { startInProcess, startOnFakeClock } from '../../support/in-process.ts';
import { heldStep, startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';

const BOTH = { dns: { hosts: { 'hooks.test': ['127.0.0.1', '127.0.0.2'] } } };
const attemptsOf = (response) => [response.status, Number(response.headers['x-retry-attempts'])];

/** One receiver at two addresses. */
async function twins(firstScript, secondScript = [200]) {
  const first = await startReceiver(firstScript);
  return [first, await startReceiver(secondScript, { host: '127.0.0.2', port: first.port })];
}

describe('a receiver with two addresses', () => {
  test.each([503, 'reset'])('whose first answers %s gets the retry, and later calls, at the other', async (step) => {
    const [first, second] = await twins([step]);
    const postern = await startOnFakeClock(BOTH);
    expect(attemptsOf(await postern.call(first.url()))).toEqual([200, 2]);
    expect(attemptsOf(await postern.call(first.url()))).toEqual([200, 1]);
    expect([first.requests.length, second.requests.length]).toEqual([1, 2]);
  });

  test('whose first drops the handshake gets the retry at the other', async () => {
    const second = await startReceiver([200], { host: '127.0.0.2' });
    const first = net.createServer((socket) => socket.once('data', () => socket.destroy()));
    await once(first.listen(second.port, '127.0.0.1'), 'listening');
    onCleanup(() => first.close());
    expect(attemptsOf(await (await startOnFakeClock(BOTH)).call(second.url()))).toEqual([200, 2]);
  });

  test('that both fail gets attempts in turn', async () => {
    const [first, second] = await twins([503], [503]);
    await (await startOnFakeClock(BOTH)).call(first.url());
    const numbers = ({ requests }) => requests.map(({ headers }) => headers['x-retry-attempt']).join();
    expect([numbers(first), numbers(second)]).toEqual(['1,3,5', '2,4']);
  });

  test("gets a stored call's next try at the other", async () => {
    const [first, second] = await twins([503]);
    const postern = await startInProcess({ ...BOTH, defaults: { delivery: { mode: 'async', schedule: ['10ms'] } } });
    await postern.call(first.url());
    await until(() => second.requests.length === 1);
    expect(first.requests).toHaveLength(1);
  });
});

describe('pools follow DNS', () => {
  async function start(firstScript) {
    const [old, moved] = await twins(firstScript);
    const record = { answer: ['127.0.0.1'] };
    const dns = await startDnsServer(() => record.answer, { ttl: 1 });
    const postern = await startOnFakeClock({ dns: { servers: [dns.address], hosts: { 'hooks.test': undefined } } });
    await postern.call(old.url());
    return { old, moved, record, dns, postern };
  }

  test('once the TTL is over, no call goes to the old address, even if it is well', async () => {
    const { old, moved, record, postern } = await start([200]);
    record.answer = ['127.0.0.2'];
    postern.clock.advance(1001);
    for (let i = 0; i < 2; i++) expect(attemptsOf(await postern.call(old.url()))).toEqual([200, 1]);
    expect([old.requests.length, moved.requests.length, moved.connections]).toEqual([1, 2, 1]);
    await until(() => old.sockets.size === 0);
  });

  test('a retry leaves an old address that answers 503', async () => {
    const { old, moved, record, postern } = await start([200, 503]);
    record.answer = ['127.0.0.2'];
    postern.clock.advance(995);
    expect([attemptsOf(await postern.call(old.url())), moved.requests.length]).toEqual([[200, 2], 1]);
  });

  test('a connection that was busy when the record changed is not used again', async () => {
    const held = heldStep();
    const { old, moved, record, postern } = await start([200, held.step, 200]);
    const slow = postern.send(old.url());
    await until(() => old.requests.length === 2);
    await postern.call(old.url());
    record.answer = ['127.0.0.2'];
    postern.clock.advance(1001);
    await postern.call(old.url());
    held.release(200);
    await slow;
    await postern.call(old.url());
    expect([old.requests.length, moved.requests.length]).toEqual([3, 2]);
  });

  test.each([[['127.0.0.2', '127.0.0.1']], ['SERVFAIL']])('the answer %j closes nothing', async (answer) => {
    const { old, record, postern } = await start([200]);
    record.answer = answer;
    postern.clock.advance(1001);
    await postern.call(old.url());
    expect([old.requests.length, old.connections]).toEqual([2, 1]);
  });

  test('a name server that hangs holds up one call for a moment, and no other', async () => {
    const { old, record, dns, postern } = await start([200]);
    const asked = dns.queries.length;
    record.answer = 'hang';
    postern.clock.advance(1001);
    const waiting = postern.send(old.url());
    await until(() => dns.queries.length > asked);
    postern.clock.advance(250);
    expect([(await waiting).status, (await postern.send(old.url())).status, old.connections]).toEqual([200, 200, 1]);
  });
});

test.each([
  [undefined, 299_000, 1],
  [undefined, 300_000, 2],
  ['10s', 10_000, 2],
  ['0s', 0, 2],
])('with maxConnectionAge %s, calls %i ms apart take %i connections', async (maxConnectionAge, gap, connections) => {
  const [receiver, postern] = [await startReceiver(), await startOnFakeClock({ defaults: { maxConnectionAge } })];
  await postern.call(receiver.url());
  postern.clock.advance(gap);
  await postern.call(receiver.url());
  expect([receiver.requests.length, receiver.connections]).toEqual([2, connections]);
});

test.each([503, 429])('a %i and its retry take one connection', async (status) => {
  const receiver = await startReceiver([status, 200]);
  await (await startOnFakeClock()).call(receiver.url());
  expect([receiver.requests.length, receiver.connections]).toEqual([2, 1]);
});

describe('behind one address, a backend that keeps failing', () => {
  async function start(retry) {
    const receiver = await startReceiver([({ socket }) => (socket === receiver.requests[0].socket ? 503 : 200)]);
    return { receiver, postern: await startOnFakeClock({ defaults: { retry } }) };
  }

  test.each([
    [{}, 3],
    [{ maxAttempts: 2 }, 2],
    [{ rules: [{ status: 503, maxAttempts: 2 }] }, 2],
  ])('is left under retry %j by attempt %i, and gets no later call', async (retry, attempts) => {
    const { receiver, postern } = await start(retry);
    expect(attemptsOf(await postern.call(receiver.url()))).toEqual([200, attempts]);
    expect(attemptsOf(await postern.call(receiver.url()))).toEqual([200, 1]);
    await until(() => receiver.sockets.size === 1);
  });

  test('is left after three calls that are not retried', async () => {
    const { receiver, postern } = await start({ maxAttempts: 1 });
    const statuses = [];
    for (let i = 0; i < 4; i++) statuses.push((await postern.call(receiver.url())).status);
    expect(statuses).toEqual([503, 503, 503, 200]);
  });
});

test('behind a NAT that has forgotten three connections, one attempt is lost, and no more', async () => {
  const held = heldStep();
  const [receiver, postern] = [await startReceiver([held.step]), await startOnFakeClock()];
  const warming = [1, 2, 3].map(() => postern.send(receiver.url()));
  await until(() => receiver.requests.length === 3);
  held.release(200);
  await Promise.all(warming);
  const forgotten = new Set(receiver.requests.map(({ socket }) => socket));
  receiver.script = [({ socket }) => (forgotten.has(socket) ? 'hang' : 200)];

  const call = postern.call(receiver.url());
  await until(() => receiver.requests.length === 4);
  postern.clock.advance(15_000);
  expect(attemptsOf(await call)).toEqual([200, 2]);
  const later = await Promise.all([1, 2, 3].map(() => postern.send(receiver.url())));
  expect(later.map(attemptsOf)).toEqual(Array(3).fill([200, 1]));
});

describe('a receiver that takes 17 s', () => {
  async function start(timeouts) {
    const postern = await startOnFakeClock({ defaults: { timeouts } });
    const receiver = await startReceiver([
      () => new Promise((resolve) => postern.clock.after(17_000, () => resolve(200))),
    ]);
    const after = async (requests: number, ms: number) => {
      await until(() => receiver.requests.length === requests);
      postern.clock.advance(ms);
    };
    return { call: postern.call(receiver.url()), after };
  }

  test('gets advice that names both limits', async () => {
    const { call, after } = await start({});
    await after(1, 15_000);
    await after(2, 15_000);
    expect((await call).json.error.message).toContain('raise timeouts.attempt (15000ms) and timeouts.total (30000ms)');
  });

  test('gets one copy when that is followed', async () => {
    const { call, after } = await start({ attempt: '20s', total: '40s' });
    await after(1, 17_000);
    expect(attemptsOf(await call)).toEqual([200, 1]);
  });
});

test.each(['async', 'fallback'])(
  '%s keeps a call while the certificate has lapsed, and sends nothing till then',
  async (mode) => {
    const { ca, leaf } = await defaultPki();
    const receiver = await startReceiver([200], { identity: await createLeaf({ issuer: ca, days: -1 }) });
    const postern = await startInProcess({
      admin,
      defaults: { delivery: { mode, schedule: Array(100).fill('100ms') } },
    });
    expect((await postern.call(receiver.url(), { headers: { 'Postern-Delivery': 'sync' } })).status).toBe(502);
    expect((await postern.call(receiver.url())).status).toBe(202);
    await until(async () => (await deliveries(postern, 'pending'))[0]?.attempts >= 2);
    expect(receiver.requests).toHaveLength(0);
    receiver.server.setSecureContext({ cert: leaf.chain, key: leaf.key });
    await until(async () => (await deliveries(postern, 'delivered')).length === 1);
    expect(receiver.requests).toHaveLength(1);
  },
);

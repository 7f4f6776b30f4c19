import { randomBytes } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { request } from '../../support/client.ts';
import { startInProcess } from '../../support/in-process.ts';
import { startPostern } from '../../support/postern.ts';
import { heldStep, startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';

const admin = { token: 'an-admin-token-for-tests' };
const delivery = { mode: 'fallback', answerWithin: '100ms', schedule: ['20ms'] };
const config = (defaults = {}, rest = {}) => ({ admin, defaults: { delivery, ...defaults }, ...rest });
const sent = (receiver, name) => receiver.requests.map(({ headers }) => headers[name]);
/** Longer than the worker takes to find a delivery that nobody holds. */
const aSurvey = () => sleep(1300);

async function api(postern, path) {
  const headers = { Authorization: `Bearer ${admin.token}` };
  return (await request(postern.adminPort, `/v1/${path}`, { method: 'GET', headers })).json;
}

const reaches = (postern, id, status) =>
  until(async () => {
    const found = await api(postern, `deliveries/${id}`);
    return found.status === status && { ...found, results: found.history.map((each) => each.status ?? each.error) };
  }, `a ${status} delivery`);

/** Makes a call, and returns once it has its 202 and the receiver has `count` requests. */
async function queued(postern, receiver, options = {}, count = receiver.requests.length + 1) {
  const response = await postern.call(receiver.url(), options);
  expect(response.status).toBe(202);
  await until(() => receiver.requests.length >= count);
  return response.json.id;
}

test('a result that comes in time is passed on, and only a transient one is stored', async () => {
  const receiver = await startReceiver([200, 422, 503, 200]);
  const postern = await startInProcess(
    config({ retry: { maxAttempts: 1 }, delivery: { ...delivery, answerWithin: '20s' } }),
  );
  expect((await postern.call(receiver.url())).status).toBe(200);
  expect((await postern.call(receiver.url())).status).toBe(422);
  expect((await api(postern, 'deliveries')).data).toEqual([]);
  expect((await reaches(postern, await queued(postern, receiver), 'delivered')).results).toEqual([503, 200]);
});

test('the end of that attempt is recorded: dead, or due again with no step spent', async () => {
  const receiver = await startReceiver();
  const postern = await startInProcess(config({ retry: { unsafe: 'keyed' }, headers: { 'X-Key': 'injected-secret' } }));
  const ending = async (step, status, headers = {}) => {
    const held = heldStep();
    receiver.requests.length = 0;
    receiver.script = [held.step, 503, 200];
    const id = await queued(postern, receiver, { headers });
    held.release(step);
    return reaches(postern, id, status);
  };
  const refused = await ending({ status: 401, body: 'bad key injected-secret' }, 'dead');
  expect(refused).toMatchObject({
    category: 'permanent',
    results: [401],
    response_start: expect.stringMatching(/^bad/),
  });
  expect(refused.response_start).not.toContain('injected-secret');
  expect((await ending('reset', 'dead')).results).toEqual(['connection_terminated']);
  expect((await ending(500, 'delivered', { 'Idempotency-Key': 'k' })).results).toEqual([500, 503, 200]);
  expect(sent(receiver, 'x-retry-attempt')).toEqual(['1', '2', '3']);
});

test('a call that is only waiting goes to the store at once, and its hint is kept', async () => {
  const receiver = await startReceiver([{ status: 429, headers: { 'Retry-After': '20' } }]);
  const postern = await startInProcess(config());
  const id = await queued(postern, receiver);
  const dueAt = async () => Date.parse((await api(postern, `deliveries/${id}`)).next_attempt_at);
  await until(async () => (await dueAt()) >= receiver.requests[0].at + 20_000);
  expect((await postern.metrics()).sum('calls_in_flight')).toBe(0);
  expect((await reaches(postern, id, 'pending')).results).toEqual([429]);
});

test('a split that began synchronously is finished there, so no part goes twice', async () => {
  const held = heldStep();
  const receiver = await startReceiver([held.step, 200, 503, 200]);
  const postern = await startInProcess(config({ split: { array: '' } }));
  const items = ['a', 'b'].map((letter) => letter.repeat(40_000));
  const id = await queued(postern, receiver, { body: JSON.stringify(items) });
  held.release(413);
  expect((await reaches(postern, id, 'delivered')).results).toEqual([413, 200, 503, 200]);
  expect(receiver.requests.slice(1).map(({ body }) => JSON.parse(body))).toEqual([[items[0]], [items[1]], [items[1]]]);
});

test('a crash after the 202 loses nothing, and the count of attempts goes on', async () => {
  const receiver = await startReceiver(['hang', 409, 200]);
  const first = await startPostern(config());
  const id = await queued(first, receiver, { body: 'paid' });
  await first.stop('SIGKILL');
  await reaches(await startInProcess(config(), { dir: first.dir }), id, 'delivered');
  expect(sent(receiver, 'x-retry-attempt')).toEqual(['1', '2', '3']);
  expect(new Set(sent(receiver, 'idempotency-key')).size).toBe(1);
  expect(String(receiver.requests[2].body)).toBe('paid');
});

test('if the store fails, the app waits for the real result', async () => {
  const held = heldStep();
  const receiver = await startReceiver([held.step, 201]);
  const postern = await startInProcess(config({}, { store: { url: 'sqlite:./no-such-folder/postern.db' } }));
  const response = postern.call(receiver.url());
  await until(() => postern.logs.some(({ msg }) => msg.includes('cannot store deliveries')));
  held.release(503);
  expect(await response).toMatchObject({ status: 201, text: 'status 201' });
});

test('duplicates share the 202, during the attempt and after it', async () => {
  const held = heldStep();
  const receiver = await startReceiver([held.step]);
  const postern = await startInProcess(config({ idempotency: { from: ['content'], dedupe: true } }));
  const send = () => queued(postern, receiver, { body: 'paid' }, 1);
  const ids = [...(await Promise.all([send(), send()])), await send()];
  held.release(200);
  await reaches(postern, ids[0], 'delivered');
  expect([new Set([...ids, await send()]).size, receiver.requests.length]).toEqual([1, 1]);
});

test('the repeat of a call that was stored and has died is a new delivery', async () => {
  const held = heldStep();
  const receiver = await startReceiver([held.step, 200]);
  const postern = await startInProcess(config({ idempotency: { from: ['content'], dedupe: true } }));
  const first = await queued(postern, receiver, { body: 'paid' });
  held.release(400);
  await reaches(postern, first, 'dead');
  const second = await queued(postern, receiver, { body: 'paid' });
  await reaches(postern, second, 'delivered');
  expect([await queued(postern, receiver, { body: 'paid' }, 2), receiver.requests.length]).toEqual([second, 2]);
});

test.concurrent('the attempt under way is neither cut nor repeated, and keeps its body in the budget until it ends', async () => {
  const held = heldStep();
  const receiver = await startReceiver([held.step]);
  const postern = await startInProcess(config());
  const body = randomBytes(2 ** 20);
  const id = await queued(postern, receiver, { body });
  await aSurvey();
  expect(receiver.requests.map(({ socket }) => socket.destroyed)).toEqual([false]);
  expect((await postern.metrics()).sum('buffered_bytes')).toBe(body.length);

  held.release({ status: 201, body: 'made' });
  expect(await reaches(postern, id, 'delivered')).toMatchObject({
    attempts: 1,
    results: [201],
    response_start: 'made',
  });
  const metrics = await postern.metrics();
  expect([metrics.sum('buffered_bytes'), metrics.sum('calls_in_flight'), receiver.requests.length]).toEqual([0, 0, 1]);
});

test.concurrent('a shutdown waits for the attempt, and hands back one that it must cut', async () => {
  const held = heldStep();
  const receiver = await startReceiver([held.step, 'hang', 200]);
  const settings = config({ retry: { unsafe: 'never' } }, { shutdown: { timeout: '2s' } });
  const first = await startPostern(settings);
  const [finished, cut] = [await queued(first, receiver), await queued(first, receiver)];
  const stopped = first.stop();
  await sleep(300);
  held.release(200);
  expect(await stopped).toBe(0);
  const second = await startInProcess(settings, { dir: first.dir });
  expect((await reaches(second, cut, 'delivered')).results).toEqual(['destination_unavailable', 200]);
  expect((await reaches(second, finished, 'delivered')).results).toEqual([200]);
  expect(receiver.requests).toHaveLength(3);
});

test.concurrent('a process that stands by on a SQLite file keeps its attempt, even while it takes over', async () => {
  const held = heldStep();
  const receiver = await startReceiver([200, held.step]);
  const worker = await startPostern(config());
  await reaches(worker, await queued(worker, receiver, { headers: { 'Postern-Delivery': 'async' } }), 'delivered');
  const standby = await startInProcess(config(), { dir: worker.dir });
  const id = await queued(standby, receiver);
  await worker.stop();
  await until(() => standby.logs.some(({ msg }) => msg === 'taking over the delivering'));
  await aSurvey();
  held.release(200);
  await reaches(standby, id, 'delivered');
  expect(receiver.requests).toHaveLength(2);
});

test.concurrent('an outage longer than the timeout of an app that resends: the call is accepted once', async () => {
  // A 12 s outage and a 5 s timeout, at a quarter of the size.
  const accepted = [];
  const receiver = await startReceiver([
    ({ at, headers }) => (at - receiver.requests[0].at < 3000 ? 503 : accepted.push(headers['idempotency-key']) && 200),
  ]);
  const postern = await startInProcess(
    config({
      retry: { initialDelay: '125ms' },
      idempotency: { from: ['content'], dedupe: true },
      delivery: { mode: 'fallback', answerWithin: '750ms', schedule: Array(20).fill('500ms') },
    }),
  );
  let response: Awaited<ReturnType<typeof request>> | undefined;
  for (let tries = 0; tries < 4 && !response; tries++)
    response = await postern.call(receiver.url(), { body: 'paid', signal: AbortSignal.timeout(1250) }).catch(() => {});
  expect(response.status).toBe(202);
  await reaches(postern, response.json.id, 'delivered');
  expect((await api(postern, 'deliveries')).data).toHaveLength(1);
  expect([accepted.length, new Set(sent(receiver, 'idempotency-key')).size]).toEqual([1, 1]);
});

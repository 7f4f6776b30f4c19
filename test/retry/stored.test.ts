import { expect, test } from 'vitest';
import { request } from '../support/client.ts';
import { startInProcess } from '../support/in-process.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';
import { json } from './play.ts';

const admin = { token: 'an-admin-token-for-tests' };
const text = (body) => ({ status: 200, body });
const rules = [
  { status: 200, text: '*throttled*', maxAttempts: 2 },
  { status: 200, text: 'refused', maxAttempts: 1 },
  { status: [302, 500], header: { 'X-Saved': '*' }, accept: true },
];

function start(retry = {}, timeouts = {}) {
  const defaults = {
    timeouts,
    retry: { rules, ...retry },
    delivery: { mode: 'async', schedule: ['20ms', '20ms'] },
  };
  return startInProcess({ admin, defaults });
}

/** Stores a call to a receiver that follows `script`, and waits for the delivery to end. */
async function deliver(postern, script, headers = {}) {
  const receiver = await startReceiver(script);
  const accepted = await postern.call(receiver.url(), { headers });
  expect(accepted.status).toBe(202);
  const options = { method: 'GET', headers: { Authorization: `Bearer ${admin.token}` } };
  const { status, category } = await until(async () => {
    const delivery = (await request(postern.adminPort, `/v1/deliveries/${accepted.json.id}`, options)).json;
    return ['delivered', 'dead'].includes(delivery.status) && delivery;
  }, 'the delivery to end');
  return { end: [category ?? status, receiver.requests.length], requests: receiver.requests };
}

async function expectEnds(postern, table) {
  const results = await Promise.all(table.map(([script, , headers]) => deliver(postern, script, headers)));
  expect(results.map(({ end }) => end)).toEqual(table.map(([, end]) => end));
}

test('rules decide how a stored call ends', async () => {
  await expectEnds(await start(), [
    [
      [text('throttled'), text('1')],
      ['delivered', 2],
    ],
    [[text('throttled')], ['exhausted', 3]],
    [[text('throttled'), text('throttled'), text('1')], ['delivered', 3], { 'Postern-Delivery': 'fallback' }],
    [[text('refused')], ['permanent', 1]],
    [[{ status: 302, headers: { Location: '/done', 'X-Saved': '1' } }], ['delivered', 1]],
    [[{ status: 500, headers: { 'X-Saved': '1' } }], ['delivered', 1]],
  ]);
});

test("so does the receiver's own word", async () => {
  await expectEnds(await start(), [
    [
      [{ status: 403, headers: { 'Retry-After': '0.05' } }, 200],
      ['delivered', 2],
    ],
    [
      [{ status: 400, headers: { 'X-Should-Retry': 'true' } }, 200],
      ['delivered', 2],
    ],
    [
      [{ status: 500, headers: { 'Stripe-Should-Retry': 'false' } }, 200],
      ['permanent', 1],
    ],
  ]);
});

test('a stored call outlives a 409 after a timeout, unless retry.except lists it', async () => {
  const timeouts = { attempt: '1s' };
  const [usual, excepting] = await Promise.all([start({}, timeouts), start({ except: [409] }, timeouts)]);
  await Promise.all([
    expectEnds(usual, [
      [
        ['hang', 409, 201],
        ['delivered', 3],
      ],
      [
        [409, 201],
        ['permanent', 1],
      ],
    ]),
    expectEnds(excepting, [
      [
        ['hang', 409, 201],
        ['unconfirmed', 2],
      ],
    ]),
  ]);
});

test("a hint in the body lengthens a stored call's wait", async () => {
  const { requests } = await deliver(await start(), [json(429, { parameters: { retry_after: 0.5 } }), 200]);
  expect(requests[1].at - requests[0].at).toBeGreaterThanOrEqual(490);
});

test("so does a rule's initialDelay", async () => {
  const postern = await start({ rules: [{ status: 503, maxAttempts: 2, initialDelay: '300ms' }] });
  const { requests } = await deliver(postern, [503, 200]);
  expect(requests[1].at - requests[0].at).toBeGreaterThanOrEqual(290);
});

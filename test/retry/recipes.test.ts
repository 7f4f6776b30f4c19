import { readdirSync, readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { validate } from '../../src/config/parse/validate.ts';
import { json, playRecipe as play } from './play.ts';

const LOW = 0;
const HIGH = 1 - 1e-12;

test.each(readdirSync('config/recipes'))('%s is valid as shipped, and is in the docs', (file) => {
  expect(validate(file, readFileSync(`config/recipes/${file}`, 'utf8'), {}).problems).toEqual([]);
  expect(readFileSync('docs/reference/providers.md', 'utf8')).toContain(`(../../config/recipes/${file})`);
});

describe.each([
  ['own-id-header', { 500: 3, 501: 3, 429: 3, reset: 3, 408: 1, 404: 1 }, [1000, 2000], [2000, 3000]],
  [
    'not-500',
    { 408: 6, 429: 6, 502: 6, 503: 6, 504: 6, reset: 6, 500: 1 },
    [250, 500, 1000, 2000, 4000],
    [750, 1500, 3000, 6000, 12_000],
  ],
  ['408-once', { 429: 5, 500: 5, 408: 2, 400: 1 }, [250, 500, 1000, 2000], [500, 1000, 2000, 4000]],
  ['no-jitter', { 429: 5, 500: 5, 408: 1 }, [1000, 2000, 4000, 8000], [1000, 2000, 4000, 8000]],
  ['no-4xx', { 500: 3, reset: 3, 408: 1, 429: 1 }, [2000, 4000], [2500, 4500]],
  ['wait-in-body', { 429: 5, 500: 5, 503: 5, 501: 1, 409: 1 }, [1000, 2000, 4000, 8000], [1000, 2000, 4000, 8000]],
  ['quota', { 429: 5, 503: 5, 500: 1 }, [250, 500, 1000, 2000], [750, 1500, 3000, 6000]],
])('%s', (recipe, attempts, shortest, longest) => {
  test.each(Object.entries(attempts))('%s gets %i attempts', async (step, count) => {
    const result = await play(recipe, [Number(step) || step]);
    expect([result.attempts, result.response.status]).toEqual([count, Number(step) || 502]);
  });

  test('no other status is retried, whatever the receiver asks for', async () => {
    const headers = { 'Retry-After': '1', 'X-Should-Retry': 'true' };
    const others = Object.keys(attempts).filter((status) => attempts[status] === 1);
    for (const status of new Set([403, 409, ...others.map(Number)])) {
      const result = await play(recipe, ['reset', { status, headers }, 200]);
      expect([result.attempts, result.response.status]).toEqual([2, status]);
    }
  });

  test('waits stay between their bounds', async () => {
    expect((await play(recipe, [503], { random: LOW })).waits).toEqual(shortest);
    expect((await play(recipe, [503], { random: HIGH })).waits).toEqual(longest);
  });
});

test('own-id-header: the id travels under that name alone', async () => {
  const { requests, response } = await play('own-id-header', [503, 200]);
  expect(response.headers['x-weave-retry-id']).toHaveLength(36);
  expect(requests.map(({ headers }) => [headers['x-weave-retry-id'], headers['x-retry-id']])).toEqual(
    Array(2).fill([response.headers['x-weave-retry-id'], undefined]),
  );
});

test.each([
  ['seconds', () => '3'],
  ['a date', (now) => new Date(now + 3000).toUTCString()],
])('not-500: Retry-After as %s is a floor, with up to initialDelay on top', async (_, hint) => {
  const script = (now) => [{ status: 429, headers: { 'Retry-After': hint(now) } }, 200];
  expect((await play('not-500', script, { random: LOW })).waits).toEqual([3001]);
  expect((await play('not-500', script, { random: HIGH })).waits).toEqual([3501]);
});

test.each(['-3', 'soon', '0'])('not-500: Retry-After: %s gets the ordinary backoff', async (hint) => {
  expect((await play('not-500', [{ status: 429, headers: { 'Retry-After': hint } }, 200])).waits).toEqual([250]);
});

test('408-once: the one retry is still there after a 503', async () => {
  expect((await play('408-once', [503, 503, 408, 200])).response.status).toBe(200);
  expect((await play('408-once', [408, 503, 408, 200])).attempts).toBe(3);
});

test("wait-in-body: a 429's retry_after_seconds sets the wait", async () => {
  expect((await play('wait-in-body', [json(429, { retry_after_seconds: 42 }), 200])).waits).toEqual([42_001]);
});

test('quota: a used-up quota comes back at once and unchanged; a plain limit waits', async () => {
  const spent = await play('quota', [json(429, { error: 'daily_limit_reached' }, { 'Retry-After': '1' })]);
  expect([spent.attempts, spent.response.json]).toEqual([1, { error: 'daily_limit_reached' }]);
  const tomorrow = await play('quota', (now) => [
    json(429, { error: 'quota', resets_at: new Date(now + 86_400_000).toISOString() }),
  ]);
  expect([tomorrow.attempts, tomorrow.response.status]).toEqual([1, 429]);
  expect((await play('quota', [json(429, { error: 'slow_down' }, { 'Retry-After': '2' }), 200])).waits).toEqual([2001]);
});

test.each([
  [{ method: 'GET' }, 2],
  [{ body: '{"idempotency_key":"k"}' }, 2],
  [{ body: '{"other":"k"}', headers: { 'Idempotency-Key': 'k' } }, 1],
  [{ body: 'not json' }, 1],
])('keyed-posts: %j gets %i attempts', async (options, count) => {
  expect((await play('keyed-posts', [503, 200], options)).attempts).toBe(count);
});

test.each([
  ['{"idempotency_key":"b"}', {}, /^b$/],
  ['{"idempotency_key":"b"}', { 'X-Idempotency-Key': 'h' }, /^b$/],
  ['{"idempotency_key":12345678901234567891}', {}, /^12345678901234567891$/],
  ['{"idempotency_key":"a\\r\\nX-Evil: 1"}', {}, /^[0-9a-f-]{36}$/],
  ['{}', { 'X-Idempotency-Key': 'h' }, /^h$/],
  ['{}', {}, /^[0-9a-f-]{36}$/],
])('key-from-body: %s with %j', async (body, headers, expected) => {
  const { requests } = await play('key-from-body', [503, 200], { body, headers });
  const [first, second] = requests.map((request) => request.headers);
  expect(first['x-idempotency-key']).toMatch(expected);
  expect([second['x-idempotency-key'], first['idempotency-key'], first['x-evil']]).toEqual([
    first['x-idempotency-key'],
    undefined,
    undefined,
  ]);
});

import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { parse } from 'yaml';
import { load } from '../config/load.ts';
import { json, playRecipe } from './play.ts';

/** Each row: what the provider answers first, the waits that follow, and the outcome if it then answers 200. */
function rows(recipe, options, table) {
  test.each(table)('%s', async (_, step, waits, outcome) => {
    const script = (now) => [typeof step === 'function' ? step(now) : step, 200];
    const result = await playRecipe(recipe, script, options);
    expect(result).toMatchObject({ waits, outcome });
    expect(result.logs.filter((line) => line.level === 40 && !line.retry_id)).toEqual([]);
  });
}

describe("Slack's webhooks", () => {
  rows('slack', { path: '/services/T0/B0/x' }, [
    ['ok', { status: 200, body: 'ok' }, [], 'delivered'],
    ['throttled', { status: 429, headers: { 'Retry-After': '30' }, body: 'rate_limited' }, [30_001], 'delivered'],
    ['an archived channel', { status: 410, body: 'channel_is_archived' }, [], 'rejected'],
  ]);
});

describe("Slack's Web API", () => {
  const failed = (error) => ({ ok: false, error });
  rows('slack', { path: '/api/chat.postMessage' }, [
    ['ok', json(200, { ok: true, message: { text: '"ok":false' } }), [], 'delivered'],
    ['throttled', json(429, failed('ratelimited'), { 'Retry-After': '60' }), [60_001], 'delivered'],
    ['throttled in a 200', json(200, failed('ratelimited'), { 'Retry-After': '2' }), [2001], 'delivered'],
    ['posting too fast', json(200, failed('rate_limited')), [250], 'delivered'],
    ['unavailable', json(200, failed('service_unavailable')), [250], 'delivered'],
    ['perhaps half done', json(200, failed('internal_error')), [], 'rejected'],
    ['no such channel', json(200, failed('channel_not_found')), [], 'rejected'],
  ]);
});

describe('Discord', () => {
  const limited = (retryAfter, resetAfter, scope, remaining = '0') =>
    json(
      429,
      { message: 'You are being rate limited.', global: false },
      {
        'Retry-After': retryAfter,
        'X-RateLimit-Reset-After': resetAfter,
        'X-RateLimit-Remaining': remaining,
        'X-RateLimit-Bucket': 'abcd1234',
        'X-RateLimit-Scope': scope,
      },
    );
  rows('discord', { path: '/api/webhooks/1/x?wait=true' }, [
    ['sent', 204, [], 'delivered'],
    ['throttled', limited('65', '64.57', 'user'), [65_001], 'delivered'],
    ['throttled, in milliseconds', limited('1877', '2', 'user'), [2001], 'delivered'],
    ["a channel's limit, longer than the caller's", limited('110', '1', 'shared', '4'), [110_001], 'delivered'],
    ['throttled in the body alone', json(429, { retry_after: 0.3, global: true }), [301], 'delivered'],
    ['forbidden', { status: 403, headers: { 'Retry-After': '1' } }, [], 'rejected'],
    ['a deleted webhook', json(404, { message: 'Unknown Webhook', code: 10015 }), [], 'rejected'],
  ]);
});

describe('Teams', () => {
  const failed = (status) => ({
    status: 200,
    body: `Webhook message delivery failed with error: Microsoft Teams endpoint returned HTTP error ${status} with ContextId MS-CV=x..`,
  });
  rows('teams', {}, [
    ['sent', { status: 200, body: '1' }, [], 'delivered'],
    ['taken by a workflow', 202, [], 'delivered'],
    ['a workflow is throttled', 429, [1000], 'delivered'],
    ['throttled', failed(429), [1000], 'delivered'],
    ['down', failed(503), [1000], 'delivered'],
    ['too large', failed(413), [], 'rejected'],
    ['another failure', { status: 200, body: 'Webhook message delivery failed with error: x' }, [], 'rejected'],
  ]);

  test.each([
    'contoso.webhook.office.com',
    'prod-12.westeurope.logic.azure.com:443',
    'default0123456789abcdef0123456789abcd.ef.environment.api.powerplatform.com:443',
  ])('covers %s', async (authority) => {
    const { router } = await load(readFileSync('config/recipes/teams.yaml'));
    expect(router.route('https', authority, '/').policy.name).toBe('teams');
  });

  test('throttled throughout', async () => {
    const expected = { waits: [1000, 2000, 4000, 8000], outcome: 'exhausted' };
    expect(await playRecipe('teams', [failed(429)])).toMatchObject(expected);
  });
});

describe('Telegram', () => {
  rows('telegram', { path: '/bot1:x/sendMessage' }, [
    [
      'flood control',
      json(429, { ok: false, error_code: 429, parameters: { retry_after: 44 } }),
      [44_001],
      'delivered',
    ],
    ['blocked', json(403, { ok: false, error_code: 403 }), [], 'rejected'],
  ]);

  test('a second poller is not fought', async () => {
    expect((await playRecipe('telegram', ['reset', 409, 200])).response.status).toBe(409);
  });
});

const quota = (now, remaining, seconds) => ({
  'x-ratelimit-remaining': String(remaining),
  'x-ratelimit-reset': String(now / 1000 + seconds),
});
const secondary = { message: 'You have exceeded a secondary rate limit. Please wait a few minutes.' };

describe("GitHub's REST API", () => {
  const primary = { message: 'API rate limit exceeded for user ID 1.' };
  rows('github', { path: '/repos/o/r/issues' }, [
    ['the last call of the hour', (now) => json(201, { title: secondary.message }, quota(now, 0, 9)), [], 'delivered'],
    ['the primary limit', (now) => json(403, primary, quota(now, 0, 90)), [90_001], 'delivered'],
    ['the primary limit, for long', (now) => json(403, primary, quota(now, 0, 3000)), [], 'exhausted'],
    ['a secondary limit', json(403, secondary, { 'retry-after': '5' }), [5001], 'delivered'],
    ['a secondary limit with no wait', (now) => json(403, secondary, quota(now, 40, 3000)), [60_001], 'delivered'],
    ['the same as a 429', (now) => json(429, secondary, quota(now, 40, 3000)), [60_001], 'delivered'],
    ['no permission', (now) => json(403, { message: 'Resource not accessible' }, quota(now, 40, 9)), [], 'rejected'],
    ['a POST that may have acted', 502, [], 'rejected'],
  ]);
});

describe("GitHub's GraphQL API", () => {
  rows('github', { path: '/graphql' }, [
    ['data', json(200, { data: { title: secondary.message } }), [], 'delivered'],
    ['the primary limit', (now) => json(200, { errors: [{ type: 'RATE_LIMITED' }] }, quota(now, 0, 9)), [], 'rejected'],
    ['a secondary limit as a 200', json(200, { errors: [secondary] }), [], 'rejected'],
    ['a secondary limit as a 403', json(403, secondary), [60_001], 'delivered'],
  ]);
});

describe('Stripe', () => {
  const error = (status, code, headers) => json(status, { error: { code } }, headers);
  rows('stripe', { path: '/v1/charges' }, [
    ['a lock timeout', error(429, 'lock_timeout', { 'Stripe-Should-Retry': 'true' }), [250], 'delivered'],
    ['a key in use', error(409, 'idempotency_key_in_use'), [250], 'delivered'],
    ['a conflict for good', error(409, 'other', { 'Stripe-Should-Retry': 'false' }), [], 'rejected'],
    ['a 500 that it would replay', error(500, 'other', { 'Stripe-Should-Retry': 'false' }), [], 'rejected'],
    ['a declined card', error(402, 'card_declined'), [], 'rejected'],
  ]);

  test('every attempt carries the same key', async () => {
    const { requests } = await playRecipe('stripe', ['reset', 409, 200]);
    const keys = requests.map(({ headers }) => headers['idempotency-key']);
    expect(keys).toEqual(Array(3).fill(expect.stringMatching(`^${keys[0]}$`)));
  });

  test('the schedule ends within 24 hours, at its greatest jitter', () => {
    const [{ delivery }] = parse(readFileSync('config/recipes/stripe.yaml', 'utf8')).destinations;
    const seconds = delivery.schedule.map((wait) => Number.parseInt(wait, 10) * { s: 1, m: 60, h: 3600 }[wait.at(-1)]);
    expect(seconds.reduce((a, b) => a + b) * 1.2).toBeLessThan(86_400);
  });
});

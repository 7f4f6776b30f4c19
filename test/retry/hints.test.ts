import zlib from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { json, play } from './play.ts';

/** With no hint, and the least random draw, a first wait is this. */
const BACKOFF = 5;
/** A hint is a floor, and timers can fire a millisecond early. */
const after = (ms) => ms + 1;
const retry = (settings) => ({ defaults: { retry: settings } });

async function waitFor(step) {
  const { waits, response } = await play({}, (now) => [typeof step === 'function' ? step(now) : step, 200]);
  expect([waits.length, response.status]).toEqual([1, 200]);
  return waits[0];
}

describe('a wait in the headers of a 429', () => {
  test.each([
    [{ 'RateLimit-Reset': '1' }, 1000],
    [{ 'retry-after-ms': '1250.0' }, 1250],
    [{ 'x-ms-retry-after-ms': '100' }, 100],
    [{ 'retry-after-ms': '1200', 'Retry-After': '2' }, 1200],
    [{ 'retry-after-ms': 'soon', 'Retry-After': '2' }, 2000],
    [{ 'Retry-After': '2s' }, 2000],
    [['Retry-After', '1', 'retry-after', '3'], 3000],
    [{ 'Retry-After': '1', RateLimit: '"default";r=0;t=9' }, 1000],
    [{ RateLimit: '"default";r=0;t=3' }, 3000],
    [{ RateLimit: '"day";r=90;t=20, "burst"; r=0; t=2; pk=:dD05OQ==:' }, 2000],
    [['RateLimit', '"a";r=0;t=2', 'RateLimit', '"b";t=4;r=0'], 4000],
    [{ RateLimit: '"odd\\",;r=0;t=9";r=0;t=2' }, 2000],
    [{ RateLimit: 'limit=100, remaining=0, reset=6' }, 6000],
    [{ 'X-RateLimit-Reset-After': '1.5', 'X-RateLimit-Reset': '4102444800' }, 1500],
    [{ 'X-Rate-Limit-Reset': '4', 'X-Rate-Limit-Remaining': '0' }, 4000],
    [
      {
        'x-ratelimit-remaining-requests': '59',
        'x-ratelimit-reset-requests': '6m0s',
        'x-ratelimit-remaining-tokens': '0',
        'x-ratelimit-reset-tokens': '7.5s',
      },
      7500,
    ],
  ])('%j', async (headers, ms) => {
    expect(await waitFor({ status: 429, headers })).toBe(after(ms));
  });

  test.each([
    { 'X-RateLimit-Remaining': '4000', 'X-RateLimit-Reset': '3000' },
    { RateLimit: '"default";r=0' },
    { RateLimit: '";;,=' },
    { 'RateLimit-Reset': '-1', 'retry-after-ms': '0' },
  ])('%j asks for none', async (headers) => {
    expect(await waitFor({ status: 429, headers })).toBe(BACKOFF);
  });

  test.each([
    ['a Unix time', (time) => String(time / 1000)],
    ['a Unix time in milliseconds', String],
    ['an ISO time', (time) => new Date(time).toISOString()],
    ['an HTTP-date', (time) => new Date(time).toUTCString()],
  ])("Retry-After as %s is read on the receiver's clock", async (_, write) => {
    for (const skew of [0, -3_600_000, 3_600_000]) {
      const headers = (time) => ({ Date: new Date(time).toUTCString(), 'Retry-After': write(time + 3000) });
      expect(await waitFor((now) => ({ status: 429, headers: headers(now + skew) }))).toBe(after(3000));
    }
  });
});

test.each([
  [{ 'retry-after-ms': '300' }, after(300)],
  [{ RateLimit: '"default";r=0;t=2' }, after(2000)],
  [{ RateLimit: '"default";r=7;t=2' }, BACKOFF],
  [{ 'RateLimit-Reset': '2' }, BACKOFF],
])('a 503 with %j waits %i ms', async (headers, ms) => {
  expect(await waitFor({ status: 503, headers })).toBe(ms);
});

test.each([
  [{ parameters: { retry_after: 1 } }, 1000],
  [{ errcode: 'M_LIMIT_EXCEEDED', retry_after_ms: 2500 }, 2500],
  [{ error: { retry_after: 3 } }, 3000],
  [{ retryAfter: '4' }, 4000],
  [{ detail: { retry_after: 3 } }, 3000],
  [{ errors: [{ retry_after: 3 }] }, 3000],
  [{ code: 'rate_limited', data: { retry_after: 3 } }, 3000],
  [{ jsonrpc: '2.0', error: { data: { retryAfter: 3 } } }, 3000],
  [{ error: { retryAfterMs: 2500 } }, 2500],
  [{ code: 8, details: [{ retryDelay: '3s' }] }, 3000],
  [[{ error: { details: [{ retryDelay: '3s' }] } }], 3000],
  [{ error: { details: [null, { '@type': 'type.googleapis.com/google.rpc.RetryInfo', retryDelay: '2.5s' }] } }, 2500],
])('a wait in the body of a 429: %j', async (body, ms) => {
  expect(await waitFor(json(429, body))).toBe(after(ms));
});

describe('a wait in an encoded body', () => {
  const text = '{"retry_after":2}';
  const encoded = (coding, body) => ({ status: 429, headers: { 'Content-Encoding': coding }, body });

  test.each([
    ['gzip', zlib.gzipSync(text)],
    ['X-GZIP', zlib.gzipSync(text)],
    ['deflate', zlib.deflateSync(text)],
    ['deflate', zlib.deflateRawSync(text)],
    ['br', zlib.brotliCompressSync(text)],
    ['gzip, br', zlib.brotliCompressSync(zlib.gzipSync(text))],
    ['identity', `\ufeff${text}`],
    ['gzip', text],
    ['utf-8', text],
  ])('%s is read (%#)', async (coding, body) => {
    expect(await waitFor(encoded(coding, body))).toBe(after(2000));
  });

  test('zstd is read where Node can', async () => {
    const frame = Buffer.concat([Buffer.from('28b52ffd2011890000', 'hex'), Buffer.from(text)]);
    expect(await waitFor(encoded('zstd', frame))).toBe(zlib.zstdDecompressSync ? after(2000) : BACKOFF);
  });

  const fast = { params: { [zlib.constants.BROTLI_PARAM_QUALITY]: 2 } };
  test.each([
    ['gzip', zlib.gzipSync],
    ['deflate', zlib.deflateSync],
    ['br', (body) => zlib.brotliCompressSync(body, fast)],
    ['gzip, gzip', (body) => zlib.gzipSync(zlib.gzipSync(body))],
  ])('%s is undone up to 64 KiB, and no further', async (coding, compress) => {
    expect(await waitFor(encoded(coding, compress(text.padEnd(65_536))))).toBe(after(2000));
    expect(await waitFor(encoded(coding, compress(text.padEnd(65_537))))).toBe(BACKOFF);
  });

  test.each([
    ['gzip', zlib.gzipSync(text).subarray(0, 20)],
    ['gzip', Buffer.alloc(0)],
    ['br', Buffer.from([255, 254, 253])],
    ['gzip, gzip, gzip', zlib.gzipSync(zlib.gzipSync(zlib.gzipSync(text)))],
  ])("%s that can't be read gets the ordinary backoff (%#)", async (coding, body) => {
    expect(await waitFor(encoded(coding, body))).toBe(BACKOFF);
  });

  test('the app gets the bytes that were sent', async () => {
    const body = zlib.gzipSync(text);
    const { response } = await play(retry({ maxAttempts: 2 }), [encoded('gzip', body)]);
    expect([response.status, response.headers['content-encoding'], response.body]).toEqual([429, 'gzip', body]);
  });
});

describe('403', () => {
  const throttled = { status: 403, headers: { 'Retry-After': '1' } };

  test.each([
    [{ 'Retry-After': '1' }, after(1000)],
    [{ 'Retry-After': '0' }, BACKOFF],
    [{ 'retry-after-ms': '40' }, after(40)],
    [{ 'X-RateLimit-Remaining': '0', 'X-RateLimit-Reset': '2' }, after(2000)],
  ])('with %j is treated as a 429 is', async (headers, ms) => {
    expect(await waitFor({ status: 403, headers })).toBe(ms);
  });

  test.each([{}, { 'X-RateLimit-Remaining': '12', 'X-RateLimit-Reset': '2' }, { 'X-RateLimit-Reset': '2' }])(
    'with %j is final',
    async (headers) => {
      expect(await play({}, [{ status: 403, headers }, 200])).toMatchObject({ attempts: 1, outcome: 'rejected' });
    },
  );

  test.each([
    [{ unsafe: 'never' }, 5],
    [{ except: [403] }, 1],
    [{ except: [429] }, 1],
    [{ statuses: ['5xx'] }, 1],
    [{ rules: [{ status: 429, maxAttempts: 2 }] }, 2],
    [{ statuses: [], rules: [{ status: 429, maxAttempts: 2 }] }, 2],
    [{ except: [403], rules: [{ status: 429, maxAttempts: 2 }] }, 1],
    [
      {
        rules: [
          { status: 429, maxAttempts: 2 },
          { status: 403, maxAttempts: 3 },
        ],
      },
      3,
    ],
  ])('that asks for a wait, under %j, gets %i attempts', async (settings, count) => {
    const { attempts, response } = await play(retry(settings), [throttled]);
    expect([attempts, response.status]).toEqual([count, 403]);
  });

  test.each([200, 202, 303, 400, 401, 404])('is alone in this: %i with Retry-After is sent once', async (status) => {
    expect((await play({}, [{ ...throttled, status }, 200])).attempts).toBe(1);
  });
});

describe.each(['Stripe-Should-Retry', 'X-Should-Retry'])('%s', (name) => {
  test.each([
    [400, 'true', {}, 5, 'exhausted'],
    [409, 'True', { statuses: [] }, 5, 'exhausted'],
    [500, 'false', {}, 1, 'rejected'],
    [429, 'false', {}, 1, 'rejected'],
    [400, 'maybe', {}, 1, 'rejected'],
    [500, 'maybe', {}, 5, 'exhausted'],
    [200, 'true', {}, 1, 'delivered'],
    [303, 'true', {}, 1, 'delivered'],
    [501, 'true', {}, 1, 'rejected'],
    [400, 'true', { except: ['4xx'] }, 1, 'rejected'],
    [400, 'true', { unsafe: 'never' }, 1, 'rejected'],
    [400, 'true', { rules: [{ status: 400, maxAttempts: 1 }] }, 1, 'rejected'],
    [500, 'false', { rules: [{ status: 500, maxAttempts: 3 }] }, 3, 'exhausted'],
    [500, 'false', { rules: [{ status: 500, text: 'other', maxAttempts: 3 }] }, 1, 'rejected'],
  ])('%i with %s, under %j, gets %i attempts', async (status, word, settings, attempts, outcome) => {
    expect(await play(retry(settings), [{ status, headers: { [name]: word } }])).toMatchObject({ attempts, outcome });
  });
});

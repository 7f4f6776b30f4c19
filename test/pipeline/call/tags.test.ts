import { brotliCompressSync, gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { tagsOf } from '../../../src/pipeline/call/tags.ts';
import { startInProcess, startOnFakeClock } from '../../support/in-process.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';

const policy = {
  tags: [
    ['order', { json: ['data', 'id'] }],
    ['shop', { header: 'x-shop' }],
  ],
};

test.each([
  ['a large number keeps its digits', [], '{"data":{"id":9007199254740993}}', { order: '9007199254740993' }],
  ['a header in UTF-8', ['X-SHOP', Buffer.from('Köln').toString('latin1')], '', { shop: 'Köln' }],
  ['a header in Latin-1', ['X-Shop', 'Köln'], 'not JSON', { shop: 'Köln' }],
  ['a long value is cut between characters', [], `{"data":{"id":"${'€'.repeat(99)}"}}`, { order: '€'.repeat(85) }],
  ['an object, or nothing, is no tag', ['X-Shop', ''], '{"data":{"id":{"card":"4242"}}}', undefined],
])('%s', (_, headers, body, tags) => {
  expect(tagsOf(policy, headers, Buffer.from(body))).toEqual(tags);
});

test('a compressed body is read, up to 1 MiB, for its tags and its key', async () => {
  const body = (bytes) => `{"pad":"${'ab'.repeat(bytes / 2)}","data":{"id":"order-1"}}`;
  expect(tagsOf(policy, ['Content-Encoding', 'br'], brotliCompressSync(body(600_000)))).toEqual({ order: 'order-1' });
  expect(tagsOf(policy, ['Content-Encoding', 'gzip'], gzipSync(body(2 ** 20)))).toBeUndefined();
  const receiver = await startReceiver();
  const postern = await startOnFakeClock({ defaults: { idempotency: { from: ['json:data.id'] } } });
  await postern.call(receiver.url(), { body: gzipSync(body(0)), headers: { 'Content-Encoding': 'gzip' } });
  expect(receiver.requests).toMatchObject([{ body: gzipSync(body(0)), headers: { 'idempotency-key': 'order-1' } }]);
});

test('tags are in the log of a call, of its retries and of a refusal, and never in a label', async () => {
  const receiver = await startReceiver([503, 200]);
  const postern = await startInProcess({
    limits: { maxBody: '1KiB' },
    defaults: { tags: { order: 'json:id', shop: 'header:X-Shop' } },
    destinations: [{ name: 'quiet', hosts: 'other.test', tags: { order: null } }],
  });
  const call = { headers: { 'X-Shop': 'north' }, body: '{"id":"order-123\\n\\"x"}' };
  await postern.call(receiver.url(), call);
  await postern.call(receiver.url('/', 'other.test'), call);
  await postern.call(receiver.url(), { ...call, body: 'x'.repeat(2000) });
  const lines = () => postern.logs.filter(({ tags }) => tags).map(({ msg, tags }) => [msg, tags]);
  await until(() => lines().length === 4);
  const both = { order: 'order-123\n"x', shop: 'north' };
  expect(lines()).toEqual([
    ['retry', both],
    ['call', both],
    ['call', { shop: 'north' }],
    ['call', { shop: 'north' }],
  ]);
  expect((await postern.metrics()).text).not.toMatch(/order-123|north/);
});

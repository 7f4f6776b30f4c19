import { brotliCompressSync, gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { readable } from '../../../src/queue/readable.ts';
import { maskEchoes } from '../../../src/queue/records/mask.ts';
import { responseAttempt } from '../../../src/queue/store/history.ts';
import { storable } from '../../../src/queue/stored-response.ts';

test.each([
  ['a word of the path', 'not in payment_intents', '/v1/payment_intents/pi_3MtwBwLk', [], 'not in payment_intents'],
  ['a made-up word', 'no topic correcthorse', '/topics/correcthorse', [], 'no topic ***'],
  ['a word as a value', 'bad subscriptions', '/?key=subscriptions', [], 'bad ***'],
  ["a parameter's name", 'access_token s3cr3t-v4lue', '/?access_token=s3cr3t-v4lue', [], 'access_token ***'],
  ['an escaped value', 'bad s3cr3t+v4lue', '/?k=s3cr3t%2Bv4lue', [], 'bad ***'],
  ['a scheme', 'Signature abcdefghij', '/', [['Authorization', 'Signature sig="abcdefghij"']], 'Signature ***'],
  ['a passphrase', 'bad correcthorse', '/', [['X-Key', 'correcthorse battery']], 'bad ***'],
  ['padded base64', 'bad abcdefghijk', '/', [['X-Key', 'abcdefghijk=,next']], 'bad ***'],
  ["an event's name", 'no invoice.paid', '/', [['X-Shop-Event', 'invoice.paid']], 'no invoice.paid'],
  ['a secret that begins another', 'abcdefgh-ijkl', '/abcdefgh/x', [['X-Key', 'abcdefgh-ijkl']], '***'],
  ['a tag', 'order-900 of order-9000', '/order-900/x', [['X-Key', 'order-9000']], 'order-900 of ***'],
])('masking, given %s', (_, text, path, headers, shown) => {
  expect(maskEchoes(text, path, headers, ['order-900'])).toBe(shown);
});

const typed = (charset) => ['Content-Type', `text/plain; charset=${charset}`];

test.each([
  ['unlabelled Latin-1', [], Buffer.from('refusé', 'latin1'), 'refusé'],
  ['Latin-1 labelled as UTF-8', typed('utf-8'), Buffer.from('refusé', 'latin1'), 'refusé'],
  ['UTF-8 labelled as Latin-1', typed('iso-8859-1'), Buffer.from('refusé'), 'refusé'],
  ['Shift JIS', typed('Shift_JIS'), Buffer.from('8b9194db', 'hex'), '拒否'],
  ['UTF-16, with a secret', typed('utf-16le'), Buffer.from('no clé-secrète', 'utf16le'), 'no ***'],
  ['Latin-1, with a secret', [], Buffer.from('no clé-secrète', 'latin1'), 'no ***'],
  ['a stray byte', [], Buffer.concat([Buffer.from('é'), Buffer.of(0xff)]), 'é\ufffd'],
  ['gzipped Latin-1', ['Content-Encoding', 'gzip'], gzipSync(Buffer.from('refusé', 'latin1')), 'refusé'],
  ['Brotli', ['Content-Encoding', 'br'], brotliCompressSync('refusé'), 'refusé'],
])('a response in %s is stored as text', (_, headers, body, text) => {
  const injected = [{ name: 'X-Key', value: Buffer.from('clé-secrète').toString('latin1') }];
  expect(storable({ headers, body, injected }).toString()).toBe(text);
});

test('a character that a cut has split is left out', () => {
  expect(readable(Buffer.from('aé').subarray(0, 2), true)).toBe('a');
});

test('a response is not put down to an attempt unless the history shows all that followed', () => {
  const history = (...entries) => entries.map(([number, status, bodyDropped]) => ({ number, status, bodyDropped }));
  expect(responseAttempt(history([1, 503], [2, 422], [3, null]))).toBe(2);
  expect(responseAttempt(history([1, 503], [2, 401, true]))).toBe(1);
  expect(responseAttempt(history([1, 503], [9, null]))).toBeNull();
});

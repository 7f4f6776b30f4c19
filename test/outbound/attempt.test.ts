import { readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { openWire } from '../support/client.ts';
import { startOnFakeClock } from '../support/in-process.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';

test.each([
  [undefined, 20_000, false],
  ['1m', 59_000, true],
  ['1m', 60_000, false],
  ['2s', 2000, false],
])('with timeouts.idle %s, an event stream that is quiet for %i ms goes on: %s', async (idle, quietMs, goesOn) => {
  const streams = [];
  const receiver = await startReceiver([
    (_, response) => void (streams.push(response) && response.write('data: one\n\n')),
  ]);
  const postern = await startOnFakeClock({ defaults: { timeouts: { idle } } });
  const wire = await openWire(postern.port);
  wire.write(`GET ${receiver.url()} HTTP/1.1\r\nHost: hooks.test\r\n\r\n`);
  await until(() => wire.text.includes('one'));
  postern.clock.advance(quietMs);
  streams[0].write('data: two\n\n');
  await until(() => wire.closed || wire.text.includes('two'));
  expect([wire.text.includes('two'), JSON.stringify(postern.logs).includes('raise timeouts.idle')]).toEqual([
    goesOn,
    !goesOn,
  ]);
});

test.each(['gzip, chunked', 'GZIP,chunked', 'bzip2, chunked', 'chunked, base64', 'x-gzip'])(
  'Transfer-Encoding: %s is delivered once, and the app gets an error and none of the bytes',
  async (coding) => {
    const body = gzipSync('hello').toString('latin1');
    const framed = coding.includes('chunked') ? `${body.length.toString(16)}\r\n${body}\r\n0\r\n\r\n` : body;
    const receiver = await startReceiver([
      ({ socket }) => void socket.end(`HTTP/1.1 200 OK\r\nTransfer-Encoding: ${coding}\r\n\r\n${framed}`, 'latin1'),
    ]);
    const postern = await startOnFakeClock();
    const wire = await openWire(postern.port);
    wire.write(`POST ${receiver.url()} HTTP/1.1\r\nHost: hooks.test\r\nContent-Length: 0\r\n\r\n`);
    await until(() => wire.closed);
    expect(wire.text).toMatch(/^HTTP\/1\.1 200 OK\r\n(.+\r\n)*Transfer-Encoding: chunked\r\n\r\n$/);
    expect(receiver.requests).toHaveLength(1);
    await until(() => JSON.stringify(postern.logs).includes('must use Content-Encoding'));
  },
);

test('a header arrives, or the docs list it', async () => {
  const page = readFileSync('docs/reference/headers.md', 'utf8');
  const [, listed] = /^## Headers that don't arrive$(.*)/ms.exec(page);
  const names =
    `Accept-Encoding Authorization Cache-Control Content-Encoding Content-MD5 Cookie Date Early-Data Forwarded
    From HTTP2-Settings If-Match Keep-Alive Max-Forwards Origin Priority Proxy Proxy-Authenticate Proxy-Authorization
    Proxy-Connection Range TE Upgrade Via X-Forwarded-For X-Retry-Attempt X_Underscore constructor __proto__`.split(
      /\s+/,
    );
  const sent = [
    ...names.map((name) => [name, 'v']),
    ['X-Empty', ''],
    ['Expect', '100-continue'],
    ['Content-Length', '0'],
  ];
  const [receiver, postern] = [await startReceiver(), await startOnFakeClock()];
  const wire = await openWire(postern.port);
  wire.write(
    `DELETE ${receiver.url()} HTTP/1.1\r\nHost: hooks.test\r\n${sent.map((pair) => `${pair.join(': ')}\r\n`).join('')}\r\n`,
  );
  const { rawHeaders } = await until(() => receiver.requests[0]);
  const lost = sent.filter(
    ([name, value]) => !rawHeaders.some((text, i) => text === name && rawHeaders[i + 1] === value),
  );
  expect(lost).toEqual(sent.filter(([name]) => new RegExp(`\`${name}[\`:]`).test(listed)));
});

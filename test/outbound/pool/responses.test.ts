import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { describe, expect, test } from 'vitest';
import { onCleanup } from '../../support/cleanup.ts';
import { admin, deliveries } from '../../support/deliveries.ts';
import { seededRandom } from '../../support/fake-clock.ts';
import { startInProcess } from '../../support/in-process.ts';
import { callStrictly, startLiteralReceiver } from '../../support/literal.ts';
import { startPostern } from '../../support/postern.ts';
import { until } from '../../support/until.ts';
import { ODD_RESPONSES } from './odd-responses.ts';

const plain = (body: string) => ({ bytes: `HTTP/1.1 200 OK\r\nContent-Length: ${body.length}\r\n\r\n${body}` });

describe.each([
  ['over TLS', true],
  ['in cleartext', false],
])('%s', (_, secure) => {
  test('each odd response is sent for once, reaches the app well formed, and spoils no later call', async () => {
    const postern = await startInProcess({ defaults: { tls: { upgrade: secure } } });
    const receiver = await startLiteralReceiver((path) => ODD_RESPONSES[path.slice(1)] ?? plain(path), { secure });
    for (const [index, row] of ODD_RESPONSES.entries()) {
      const { name, method, status = 200, cut = false, reused } = row;
      const got = await callStrictly(postern.port, receiver.url(`/${index}`), { method });
      const body = 'body' in row ? (row.body ?? got.body) : 'ok';
      expect
        .soft([got.status, got.body, !got.whole, receiver.at(`/${index}`).length], name)
        .toEqual([status, body, cut, 1]);
      for (const [header, value] of Object.entries(row.headers ?? {}))
        expect.soft(got.headers[header], name).toBe(value);

      const path = `/after/${index}`;
      expect
        .soft(await callStrictly(postern.port, receiver.url(path)), name)
        .toMatchObject({ body: path, whole: true });
      const [first, next] = [receiver.at(`/${index}`)[0], receiver.at(path).at(-1)];
      if (reused !== undefined) expect.soft(first.connection === next.connection, `${name}: reuse`).toBe(reused);
    }
  });
});

test('a stored call is delivered once, whatever follows the 200', async () => {
  const rows = ODD_RESPONSES.filter(({ status = 200, method }) => status < 300 && !method);
  const postern = await startInProcess({ admin, defaults: { delivery: { mode: 'async' } } });
  const receiver = await startLiteralReceiver((path) => rows[path.slice(1)]);
  for (const index of rows.keys()) {
    await postern.call(receiver.url(`/${index}`));
    await until(() => receiver.at(`/${index}`).length > 0);
  }
  await until(async () => (await deliveries(postern, 'delivered')).length === rows.length);
  expect(receiver.requests).toHaveLength(rows.length);
});

test('the status decides about a retry, even if the head then stalls or breaks', async () => {
  const script = [
    { bytes: 'HTTP/1.1 503 Busy\r\nX-A', end: 'close' },
    { bytes: 'HTTP/1.1 100 Continue\r\n\r\n', end: 'close' },
    { bytes: 'HTTP/1.1 20', end: 'close' },
    { bytes: 'HTTP/1.1 200 OK\r\nX-A' },
  ];
  const postern = await startInProcess({ defaults: { timeouts: { attempt: '1s' }, retry: { initialDelay: '1ms' } } });
  const receiver = await startLiteralReceiver(() => script.shift());
  expect(await callStrictly(postern.port, receiver.url('/'))).toMatchObject({ status: 200, whole: false });
  expect(receiver.requests).toHaveLength(4);
});

test('an HTTP/1.0 app gets the status of a cut response, and no orderly close to take for its end', async () => {
  const start = 'HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok';
  const server = net.createServer((socket) => socket.on('error', () => {}).resume());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => server.close());
  const postern = await startInProcess({ defaults: { tls: { upgrade: false } } });
  async function call(bytes) {
    const app = net.connect(postern.port, '127.0.0.1').on('error', () => {});
    app.write(`POST http://hooks.test:${server.address().port}/ HTTP/1.0\r\nContent-Length: 0\r\n\r\n`);
    const [receiver] = await once(server, 'connection');
    await once(receiver, 'data');
    receiver.write(bytes);
    expect(String(await once(app, 'data'))).toMatch(/^HTTP\/1.1 200/);
    return { app, receiver };
  }
  await call(`${start}broken\r\n`);
  const { app, receiver } = await call(start);
  receiver.end();
  await expect(once(app, 'end')).rejects.toMatchObject({ code: 'ECONNRESET' });
});

test('a mended body is whole for an app that reads slowly', async () => {
  const piece = (index) => `${index}\n`.repeat(4000);
  const pieces = Array.from({ length: 400 }, (_, index) => piece(index));
  const bytes = `HTTP/1.1 200 OK\nTransfer-Encoding: chunked\n\n${pieces.map((each) => `${each.length.toString(16)} \n${each}\n`).join('')}0\n\n`;
  const [postern, receiver] = [await startInProcess(), await startLiteralReceiver(() => ({ bytes }))];
  const response = await new Promise((resolve) =>
    http.get({ host: '127.0.0.1', port: postern.port, path: receiver.url('/'), agent: false }, resolve),
  );
  let body = '';
  for await (const chunk of response) {
    body += chunk;
    await new Promise(setImmediate);
  }
  expect(body === pieces.join('')).toBe(true);
});

describe('seeded', () => {
  function splitUp(text: string, random: () => number) {
    const cuts = Array.from({ length: 4 }, () => Math.floor(random() * text.length)).sort((a, b) => a - b);
    return [0, ...cuts].map((from, i) => text.slice(from, cuts[i])).filter(Boolean);
  }

  function mutate(text: string, random: () => number) {
    const pick = (list) => list[Math.floor(random() * list.length)];
    const at = Math.floor(random() * text.length);
    const insert = pick(['', '\r', '\n', '\r\n', ' ', '\0', ':', '0', '9', ';', '\xff', '\r\nContent-Length: 1']);
    return random() < 0.15 ? text.slice(0, at) : text.slice(0, at) + insert + text.slice(at + pick([0, 1, 2]));
  }

  test('where the packets are cut changes nothing', async () => {
    const random = seededRandom(1);
    const rows = ODD_RESPONSES.filter(({ end }) => end !== 'reset');
    const split = rows.map((row) => ({ bytes: splitUp([row.bytes].flat().join(''), random), end: row.end }));
    // Bytes past a response's end, once in a packet of their own, can't be told from the next response.
    const postern = await startInProcess({ defaults: { maxConnectionAge: '0s' } });
    const receiver = await startLiteralReceiver((path) => split[path.slice(1)]);
    for (const [index, row] of rows.entries()) {
      const got = await callStrictly(postern.port, receiver.url(`/${index}`), { method: row.method });
      const body = 'body' in row ? (row.body ?? got.body) : 'ok';
      expect.soft([got.status, got.body, !got.whole], row.name).toEqual([row.status ?? 200, body, row.cut ?? false]);
    }
  });

  test("mutated responses cause no hang or crash, and no call gets another's bytes", async () => {
    const random = seededRandom(2);
    const rows = ODD_RESPONSES.filter(({ bytes }) => bytes.length < 200);
    const marks = [...'GHIJKLMNOPQRSUVWXYZ'].flatMap((a) => [...'ghijlmnpqrsuvwxyz'].map((b) => a + b));
    const answers = marks.map((mark) => {
      const row = rows[Math.floor(random() * rows.length)];
      const text = mutate([row.bytes].flat().join(''), random).replace(/ok(?=\r|\n|$)/, mark);
      // In one packet unless the connection ends with it, for the reason above.
      return row.end ? { bytes: splitUp(text, random), end: row.end } : { bytes: text, end: 'idle' };
    });
    const postern = await startPostern({
      defaults: { retry: { maxAttempts: 1 }, breaker: { failures: 0 } },
    });
    const receiver = await startLiteralReceiver((path) => answers[path.slice(1)]);
    const agent = new http.Agent({ keepAlive: true });
    onCleanup(() => agent.destroy());
    const left = [...marks.keys()];
    const statuses = new Set();
    async function work() {
      for (let index = left.pop(); index !== undefined; index = left.pop()) {
        const { status, body, headers } = await callStrictly(postern.port, receiver.url(`/${index}`), { agent });
        statuses.add(status);
        const seen = headers['proxy-status'] ? [] : (body.match(/[G-Z][g-z]/g) ?? []);
        expect(
          seen.filter((mark) => ![answers[index].bytes].flat().join('').includes(mark)),
          `call ${index}`,
        ).toEqual([]);
        expect(receiver.at(`/${index}`).length).toBeLessThan(2);
      }
    }
    await Promise.all(Array.from({ length: 12 }, work));
    expect([200, 204, 502, 504].map((status) => statuses.has(status))).toEqual([true, true, true, false]);
    await until(async () => (await postern.metrics()).sum('calls_in_flight') === 0);
    expect([postern.stderr(), postern.logs.filter(({ msg }) => /unexpected|internal/.test(msg))]).toEqual(['', []]);
  });
});

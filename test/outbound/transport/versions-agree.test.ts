import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { onCleanup } from '../../support/cleanup.ts';
import { startInProcess } from '../../support/in-process.ts';

const USUAL = ['POST', 'PUT', 'PATCH'];
const OWN = /^(:.*|host|connection|keep-alive|transfer-encoding|date)$/;

/** What a list of fields means: case, the order of different names, and how repeats are joined make no difference. */
function meaning(raw: string[]) {
  const fields = new Map();
  for (let i = 0; i < raw.length; i += 2) {
    const name = raw[i].toLowerCase();
    const items = name === 'set-cookie' ? [raw[i + 1]] : raw[i + 1].split(name === 'cookie' ? ';' : ',');
    if (!OWN.test(name))
      fields.set(name, [...(fields.get(name) ?? []), ...items.map((item) => item.replace(/^ /, ''))]);
  }
  return new Map([...fields].map(([name, items]) => [name, items.filter(Boolean)]));
}

function grouped(pairs: string[][]) {
  const fields = Object.create(null);
  for (const [name, value] of pairs) fields[name.toLowerCase()] = [...(fields[name.toLowerCase()] ?? []), value];
  return fields;
}

const value = fc.oneof(
  { weight: 12, arbitrary: fc.stringMatching(/^([!-~\x80-\xff]([ -~\t\x80-\xff]{0,12}[!-~\x80-\xff])?)?$/) },
  { weight: 1, arbitrary: fc.constant('v'.repeat(5000)) },
);
const ODD = ['X-A', 'x-a', 'X_a.b', '7', "!#$%&'*+^`|~", '__proto__', 'constructor', 'Cookie', 'cookie'];
const fields = (...names: string[]) => fc.array(fc.tuple(fc.constantFrom(...ODD, ...names), value), { maxLength: 6 });
const many = fc.constantFrom(0, 0, 0, 100).map((n) => Array.from({ length: n }, (_, i) => [`x-${i}`, 'v'.repeat(200)]));
const body = fc
  .tuple(fc.constantFrom(0, 0, 1, 300, 16_385, 70_000, 300_000), fc.uint8Array({ minLength: 7, maxLength: 7 }))
  .map(([size, fill]) => ({ size, fill }));
const bytesOf = ({ size, fill }) => Buffer.alloc(size, fill);
const calls = fc.record({
  method: fc.constantFrom(...USUAL, 'GET', 'HEAD', 'DELETE', 'OPTIONS', 'TRACE', 'PROPFIND', 'PURGE', 'M-SEARCH'),
  path: fc
    .array(fc.oneof(fc.constantFrom('/', '..', '%2F', '%zz', '?', '?a=b&a', '\\'), fc.stringMatching(/^[!"$-~]$/)))
    .map((parts) => `/${parts.join('')}`),
  sent: fields('Authorization', 'Content-Type', 'User-Agent', 'If-None-Match', 'Priority', 'TE', 'Keep-Alive'),
  moreSent: many,
  chunked: fc.boolean(),
  body,
  interim: fc.array(fc.constantFrom(100, 102, 103), { maxLength: 2 }),
  status: fc.constantFrom(200, 200, 201, 204, 205, 206, 302, 304, 400, 404, 418, 421, 500),
  answered: fields('Set-Cookie', 'Link', 'Vary', 'WWW-Authenticate'),
  moreAnswered: many,
  reply: body,
  /** Without a length, there may be trailers. */
  trailers: fc.option(fields(), { freq: 2 }),
});

test('the receiver and the app see the same over HTTP/1.1 and HTTP/2', async () => {
  let [plan, seen] = [undefined, []];
  const record = async (stream, method, path, raw) => {
    const chunks = [];
    await once(
      stream.on('data', (chunk) => chunks.push(chunk)),
      'end',
    );
    const headers = meaning(raw);
    // The docs list this difference.
    if (!USUAL.includes(method)) headers.delete('content-length');
    seen.push({ method, path, headers, body: Buffer.concat(chunks).toString('latin1') });
  };
  const one = http.createServer({ maxHeaderSize: 1e5 }, async (request, response) => {
    await record(request, request.method, request.url, request.rawHeaders);
    for (const status of plan.interim) request.socket.write(`HTTP/1.1 ${status} Wait\r\nLink: </a>\r\n\r\n`);
    response.writeHead(plan.status, plan.headers.flat()).addTrailers(plan.trailers);
    response.end(plan.reply);
  });
  const two = http2.createServer().on('stream', async (stream, head, _, raw) => {
    await record(stream, head[':method'], head[':path'], raw);
    for (const status of plan.interim) stream.additionalHeaders({ ':status': status, link: '</a>' });
    const { status, headers, trailers, reply } = plan;
    stream.on('wantTrailers', () => stream.sendTrailers(grouped(trailers)));
    stream.respond({ ':status': status, ...grouped(headers) }, { waitForTrailers: trailers.length > 0 });
    if (!stream.writableEnded) stream.end(reply);
  });
  for (const server of [one, two]) {
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onCleanup(() => void server.close());
  }
  const postern = await startInProcess({
    defaults: { tls: { upgrade: false }, retry: { maxAttempts: 1 }, pacing: false, breaker: { failures: 0 } },
    destinations: [{ name: 'two', hosts: ['a.hooks.test'], http2: 'always' }],
  });

  await fc.assert(
    fc.asyncProperty(calls, async (call) => {
      const { method, path, interim, status } = call;
      // HTTP/2 refuses these a body, as the docs say.
      const sent = method === 'GET' || method === 'HEAD' ? Buffer.alloc(0) : bytesOf(call.body);
      const reply = status === 204 || status === 205 ? Buffer.alloc(0) : bytesOf(call.reply);
      const bodiless = method === 'HEAD' || [204, 205, 304].includes(status);
      const length = call.trailers || status === 204 ? [] : [['Content-Length', String(reply.length)]];
      const trailers = bodiless ? [] : (call.trailers ?? []);
      plan = { interim, status, reply, trailers, headers: [...call.answered, ...call.moreAnswered, ...length] };
      const framing = call.chunked ? ['Transfer-Encoding', 'chunked'] : [];
      const headers = [...call.sent, ...call.moreSent, 'X-Retry-Id', 'same', 'Idempotency-Key', 'same', framing].flat();
      const through = async (host, server) => {
        seen = [];
        const url = `http://${host}:${server.address().port}${path}`;
        const got = await postern.call(url, { method, headers, body: sent, maxHeaderSize: 1e5 });
        const app = { status: got.status, headers: meaning(got.rawHeaders), trailers: meaning(got.rawTrailers) };
        return { seen, ...app, body: got.body.toString('latin1') };
      };
      const expected = await through('hooks.test', one);
      expect(expected).toMatchObject({ status, seen: [{ method, path, body: sent.toString('latin1') }] });
      expect(await through('a.hooks.test', two)).toEqual(expected);
    }),
    { seed: 2, numRuns: 50 },
  );
});

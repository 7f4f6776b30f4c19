import { once } from 'node:events';
import { connect } from 'node:net';
import { PassThrough } from 'node:stream';
import { pino } from 'pino';
import { expect, test } from 'vitest';
import { ROUTES } from '../../src/admin/routes.ts';
import { createAdminServer } from '../../src/admin/server.ts';
import { systemClock } from '../../src/base/clock.ts';
import { Live } from '../../src/telemetry/live/live.ts';
import { answer, sqliteUrl, startQueue, submission } from '../queue/samples.ts';
import { onCleanup } from '../support/cleanup.ts';
import { request } from '../support/client.ts';
import { until } from '../support/until.ts';

const LEVELS = ['read', 'operate', 'reveal'];

async function setUp() {
  const state = { audit: [], tokens: LEVELS.map((access) => ({ name: `${access}r`, token: `t-${access}`, access })) };
  const queue = startQueue(sqliteUrl(), () => answer(410));
  const log = pino({}, { write: (line) => state.audit.push(JSON.parse(line)) });
  const live = { taps: 0, overview: () => ({}), tap: (stream) => stream.end() };
  const server = createAdminServer({ queue, live, routing: () => ({}), tokens: () => state.tokens, log });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => server.close());
  const { port } = server.address();
  const api = (token, method, path) => request(port, path, { method, headers: { Authorization: `Bearer ${token}` } });
  async function add() {
    const { id } = await queue.accept(submission());
    await until(async () => (await queue.records.counts()).pending === 0);
    return id;
  }
  return { state, queue, api, add, port, server };
}

/** Written out, so that a route's own definition is not what it is checked against. */
const NEEDS = [
  ['GET /v1/overview', 'read', 200],
  ['GET /v1/tap', 'read', 200],
  ['GET /v1/counts', 'read', 200],
  ['GET /v1/hosts', 'read', 200],
  ['GET /v1/access', 'read', 200],
  ['GET /v1/openapi.json', 'read', 200],
  ['GET /v1/deliveries', 'read', 200],
  ['GET /v1/deliveries/{id}', 'read', 200],
  ['GET /v1/deliveries/{id}?reveal=false', 'read', 200],
  ['GET /v1/deliveries/{id}?reveal=true', 'reveal', 200, 'delivery revealed'],
  ['DELETE /v1/deliveries/{id}', 'operate', 204, 'delivery discarded'],
  ['POST /v1/deliveries/{id}/replay', 'operate', 200, 'delivery replayed'],
  ['POST /v1/deliveries/replay', 'operate', 200, 'deliveries replayed'],
  ['POST /v1/deliveries/discard?status=dead', 'operate', 200, 'deliveries discarded'],
  ['GET /v1/pauses', 'read', 200],
  ['POST /v1/pauses?host=b.test', 'operate', 201, 'pause set'],
  ['DELETE /v1/pauses/{id}', 'operate', 204, 'pause lifted'],
];

test('every route has a row in the table of access', () => {
  expect(new Set(NEEDS.map(([line]) => line.split('?')[0]))).toEqual(
    new Set(ROUTES.map(({ method, path }) => `${method} ${path}`)),
  );
});

test.each(NEEDS)('%s needs %s', async (line, needed, success, audited) => {
  const { api, add, state, queue } = await setUp();
  for (const level of ['none', ...LEVELS]) {
    const id = await add();
    const before = await queue.records.show(id);
    const place = { target: 'host c.test', scope: 'host', host: 'c.test', destination: null };
    const named = line.includes('/pauses/') ? (await queue.records.pauses.pause(place, null, {})).id : id;
    const [method, path] = line.replace('{id}', named).split(' ');
    const { status, text } = await api(`t-${level}`, method, path);
    const audit = state.audit.splice(0).map(({ msg, token_name }) => [msg, token_name]);
    if (needed !== 'reveal' || level !== 'reveal') expect(text).not.toMatch(/(path|query|header|body)-secret/);
    if (LEVELS.indexOf(level) >= LEVELS.indexOf(needed)) {
      expect([status, audit], level).toEqual([success, audited ? [[audited, `${level}r`]] : []]);
    } else {
      expect([status, JSON.parse(text).error.code], level).toEqual(
        level === 'none' ? [401, 'unauthorized'] : [403, 'forbidden'],
      );
      expect([audit, await queue.records.show(id)]).toEqual([[], before]);
    }
  }
});

test('a token is told its name and access, and a refusal says what is lacking', async () => {
  const { api } = await setUp();
  expect((await api('t-operate', 'GET', '/v1/access')).json).toEqual({ name: 'operater', access: 'operate' });
  expect((await api('t-read', 'POST', '/v1/deliveries/replay')).json.error.message).toMatch(
    /needs operate access, and the token "readr" has read/,
  );
});

test('reveal needs its access in a body and with HEAD too', async () => {
  const { api, add, port } = await setUp();
  const path = `/v1/deliveries/${await add()}`;
  const headers = { Authorization: 'Bearer t-operate' };
  expect((await request(port, path, { method: 'GET', headers, body: '{"reveal":"true"}' })).status).toBe(403);
  expect((await api('t-operate', 'HEAD', `${path}?reveal=true`)).status).toBe(403);
});

test.each([
  ['pässwörd', 'utf8'],
  ['pässwörd', 'latin1'],
  ['пароль-хР', 'utf8'],
  ['合言葉🔑', 'utf8'],
  ['voilà', 'utf8'],
])('the token %s is accepted in %s', async (token, encoding) => {
  const { state, port } = await setUp();
  state.tokens = [{ name: 'Zoë', token: Buffer.from(token).toString('latin1'), access: 'read' }];
  const socket = connect(port, '127.0.0.1');
  socket.write(`GET /v1/access HTTP/1.0\r\nAuthorization: Bearer ${token}\r\n\r\n`, encoding);
  expect(Buffer.concat(await socket.toArray()).toString()).toMatch(/^HTTP\/1.1 200.*"name":"Zoë"/s);
});

test('a token that loses access while its body is on the way changes nothing', async () => {
  const { state, port, server, add, queue } = await setUp();
  await add();
  const socket = connect(port, '127.0.0.1');
  const body = '{"status":"dead"}';
  socket.write(
    `POST /v1/deliveries/discard HTTP/1.0\r\nAuthorization: Bearer t-operate\r\nContent-Length: ${body.length}\r\n\r\n`,
  );
  await once(server, 'request');
  state.tokens = [{ name: 'demoted', token: 't-operate', access: 'read' }];
  socket.write(body);
  expect(Buffer.concat(await socket.toArray()).toString()).toMatch(/^HTTP\/1.1 403/);
  expect((await queue.records.counts()).dead).toBe(1);
});

test('only the taps of a token that is gone are ended', async () => {
  const live = new Live(() => ({}), systemClock);
  const streams = ['kept', 'gone'].map((token) => {
    const stream = new PassThrough();
    live.tap(stream, {}, token);
    return stream;
  });
  live.endTaps('token_changed', ['kept', 'new']);
  expect([live.taps, ...streams.map(({ writableEnded }) => writableEnded)]).toEqual([1, false, true]);
});

import { expect, test } from 'vitest';
import { traceFromApp } from '../../../src/pipeline/call/trace.ts';
import { parseTraceparent, withTraceparent } from '../../../src/wire/trace-context.ts';
import { load } from '../../config/load.ts';
import { startInProcess, startOnFakeClock } from '../../support/in-process.ts';
import { posternCommand, startPostern } from '../../support/postern.ts';
import { freePort, startReceiver } from '../../support/receiver.ts';
import { APP_SPAN, APP_TRACE, spansIn, traceparent } from '../../support/spans.ts';
import { until } from '../../support/until.ts';

const startCollector = (script = [{ status: 200, body: '{}' }]) => startReceiver(script, { tls: false });
const endpointOf = (collector) => collector.url('', '127.0.0.1');

test('spans hold no secret, cover each kind of call, and the last ones are sent at shutdown', async () => {
  const secret = 'xoxb-hunter2';
  const collector = await startCollector();
  const receiver = await startReceiver([{ status: 422, body: secret }, 200, 503, 200]);
  const postern = await startPostern(
    {
      tracing: { endpoint: endpointOf(collector), headers: { 'X-Team': { file: 'team' } } },
      defaults: { delivery: { schedule: '1ms' }, tags: { shop: 'header:X-Shop' } },
    },
    { files: { team: 'payments\n' }, env: { OTEL_SERVICE_NAME: 'billing-egress' } },
  );
  const headers = { traceparent, Authorization: secret, 'Idempotency-Key': secret, 'X-Shop': 'north' };
  await postern.call(receiver.url(`/${secret}?key=${secret}`), { headers, body: secret });
  const unsampled = traceparent.replace(/01$/, '00');
  await postern.call(receiver.url(), { headers: { traceparent: unsampled } });
  await postern.call(receiver.url(), { headers: { ...headers, 'Postern-Delivery': 'async' } });
  await until(() => postern.logs.some(({ msg }) => msg === 'delivery delivered'));
  await postern.stop();

  expect(collector.requests[0]).toMatchObject({ url: '/v1/traces', headers: { 'x-team': 'payments' } });
  expect(collector.requests.map(({ body }) => body).join()).not.toContain(secret);
  expect(receiver.requests[1].headers.traceparent).toBe(unsampled);
  const spans = spansIn(collector.requests);
  const [refused, queued] = spans.filter(({ name }) => name === 'POST call');
  const link = { traceId: APP_TRACE, spanId: queued.spanId };
  expect(refused).toMatchObject({ parentSpanId: APP_SPAN, status: { code: 2 }, attributes: { 'error.type': '422' } });
  expect(queued).toMatchObject({ status: { code: 0 }, resource: { 'service.name': 'billing-egress' } });
  const attempts = spans.filter(({ name }) => name === 'POST attempt');
  expect(attempts).toMatchObject([
    { traceId: APP_TRACE, parentSpanId: refused.spanId, links: [] },
    { links: [link], attributes: { 'postern.attempt': 1, 'http.response.status_code': 503 } },
    { links: [link], attributes: { 'postern.attempt': 2, 'postern.tag.shop': 'north' } },
  ]);
  expect(new Set(attempts.map(({ traceId }) => traceId)).size).toBe(3);
});

test('calls are answered while the collector hangs or is down, and a reload turns tracing on and off', async () => {
  const collector = await startCollector(['hang']);
  const receiver = await startReceiver();
  const postern = await startPostern();
  const sent = async () => {
    expect((await postern.call(receiver.url(), { headers: { traceparent } })).status).toBe(200);
    return receiver.requests.at(-1).headers.traceparent;
  };
  const reload = async (config) => {
    const reloads = () => postern.logs.filter(({ msg }) => msg === 'config reloaded').length;
    const before = reloads();
    postern.rewrite(config);
    postern.child.kill('SIGHUP');
    await until(() => reloads() > before);
  };
  expect(await sent()).toBe(traceparent);

  await reload({ tracing: { endpoint: endpointOf(collector) } });
  await until(async () => (await sent()) !== traceparent && collector.requests.length > 0);
  for (let i = 0; i < 100; i++) await sent();
  expect(collector.requests).toHaveLength(1);

  await reload({ tracing: { endpoint: `http://127.0.0.1:${await freePort()}` } });
  for (let i = 0; i < 100; i++) await sent();

  await reload({});
  expect(await sent()).toBe(traceparent);
  expect(await postern.stop()).toBe(0);
});

test('a collector that refuses spans costs one warning, which quotes nothing', async () => {
  const collector = await startCollector([{ status: 401, body: 'bad key hunter2' }]);
  const receiver = await startReceiver();
  const postern = await startInProcess({ tracing: { endpoint: `${endpointOf(collector)}/otlp/v1/traces` } });
  for (let i = 0; i < 70; i++) await postern.call(receiver.url());
  await postern.stop();
  expect(collector.requests[1].url).toBe('/otlp/v1/traces');
  expect(postern.logs.filter(({ level }) => level === 'warn')).toMatchObject([{ cause: 'it answered 401' }]);
  expect(JSON.stringify(postern.logs)).not.toContain('hunter2');
});

test('with tracing unset, no OpenTelemetry code is loaded', async () => {
  const receiver = await startReceiver();
  const loaded = async (config) => {
    const postern = await startPostern(config, { command: posternCommand(), env: { NODE_DEBUG: 'esm' } });
    await postern.call(receiver.url(), { headers: { traceparent } });
    await postern.stop();
    return postern.stderr().includes('@opentelemetry');
  };
  const tracing = { endpoint: endpointOf(await startCollector()) };
  expect(await Promise.all([loaded({}), loaded({ tracing })])).toEqual([false, true]);
});

test.each([
  [traceparent, true],
  [`cc-${APP_TRACE}-${APP_SPAN}-03-more`, true],
  [`00-${APP_TRACE}-${APP_SPAN}-02`, false],
  [`${traceparent}-more`, undefined],
  [`${traceparent}, ${traceparent}`, undefined],
  [`ff-${APP_TRACE}-${APP_SPAN}-01`, undefined],
  [`00-${'0'.repeat(32)}-${APP_SPAN}-01`, undefined],
  [`00-${APP_TRACE}-${'0'.repeat(16)}-01`, undefined],
  [traceparent.toUpperCase(), undefined],
])('%s is sampled: %s', (header, sampled) => {
  expect(parseTraceparent(header)?.sampled).toBe(sampled);
});

test.each([
  ['Authorization', 'AWS4-HMAC-SHA256 SignedHeaders=host;traceparent, Signature=00'],
  ['Signature-Input', 'sig=("@method" "traceparent")'],
])('a traceparent that %s signs is left alone', (name, value) => {
  const headers = ['TraceParent', traceparent, name, value];
  expect(withTraceparent(headers, APP_TRACE, 'b'.repeat(16))).toEqual(headers);
  expect(withTraceparent(headers.with(3, 'other'), APP_TRACE, 'b'.repeat(16))[1]).toContain('b'.repeat(16));
});

test("sample is the share of calls with no traceparent, and the app's choice wins", () => {
  const traced = (sample, parent) =>
    Array.from({ length: 4000 }, () => traceFromApp({ sample }, parent)).filter(Boolean);
  expect([traced(0).length, traced(1).length, traced(0, parseTraceparent(traceparent)).length]).toEqual([
    0, 4000, 4000,
  ]);
  // Seven standard deviations either way.
  expect(Math.abs(traced(0.25).length - 1000)).toBeLessThan(200);
});

test.each([
  [[traceparent], `${APP_TRACE}-.{16}-01`, 'a=1'],
  [[traceparent.replace(/01$/, '03')], `${APP_TRACE}-.{16}-03`, 'a=1'],
  [[traceparent.replace(/01$/, 'fd')], `${APP_TRACE}-.{16}-01`, 'a=1'],
  [[traceparent.replace(/^00/, 'ff')], `(?!${APP_TRACE}).{49}-01`, undefined],
  [[traceparent, traceparent], `(?!${APP_TRACE}).{49}-01`, undefined],
  [[`${traceparent.replace(/^00/, 'cc')}-more`, traceparent], `(?!${APP_TRACE}).{49}-01`, undefined],
  [[], '.{49}-01', undefined],
])('after the traceparents %j, the receiver gets 00-%s and the state %s', async (parents, expected, state) => {
  const [collector, receiver] = [await startCollector(), await startReceiver()];
  const postern = await startOnFakeClock({ tracing: { endpoint: endpointOf(collector) } });
  const headers = ['TraceState', 'a=1', ...parents.flatMap((each) => ['traceparent', each])];
  await postern.call(receiver.url(), { headers });
  const seen = receiver.requests[0].headers;
  expect([seen.traceparent, seen.tracestate]).toEqual([expect.stringMatching(`^00-${expected}$`), state]);
});

test.each([
  [{ OTEL_SDK_DISABLED: 'TRUE' }, false],
  [{ OTEL_TRACES_EXPORTER: 'none' }, false],
  [{ OTEL_TRACES_SAMPLER: 'always_off' }, false],
  [{ OTEL_SDK_DISABLED: '1' }, true],
  [{ OTEL_SDK_DISABLED: '', OTEL_TRACES_EXPORTER: 'otlp' }, true],
])('with %j, tracing is on: %s', async (env, on) => {
  const { tracing, notes } = await load('tracing: { endpoint: "http://127.0.0.1:4318" }', { env });
  expect([tracing !== undefined, notes.length]).toEqual([on, on ? 0 : 1]);
});

import { writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { tempDir } from '../support/cleanup.ts';
import { startPostern } from '../support/postern.ts';
import { program, run, startServer } from '../support/programs.ts';
import { freePort, startReceiver } from '../support/receiver.ts';
import { APP_SPAN, APP_TRACE, spansIn, traceparent } from '../support/spans.ts';
import { until } from '../support/until.ts';

const BINARY = resolve('node_modules/.cache/postern-collector');

/** OpenTelemetry's own Collector. It passes on what it has understood, which is what the test reads. */
async function startCollector() {
  await run(program('go'), ['build', '-o', BINARY, '.'], { cwd: resolve(import.meta.dirname, 'collector') });
  const backend = await startReceiver([{ status: 200 }], { tls: false });
  const [dir, port] = [tempDir(), await freePort()];
  const config = {
    receivers: { otlp: { protocols: { http: { endpoint: `127.0.0.1:${port}` } } } },
    exporters: { otlp_http: { endpoint: backend.url('', '127.0.0.1'), encoding: 'json', compression: 'none' } },
    service: {
      telemetry: { metrics: { level: 'none' } },
      pipelines: { traces: { receivers: ['otlp'], exporters: ['otlp_http'] } },
    },
  };
  writeFileSync(join(dir, 'collector.yaml'), stringify(config));
  await startServer(BINARY, ['--config', 'file:collector.yaml'], port, { cwd: dir });
  return { endpoint: `http://127.0.0.1:${port}`, spans: () => spansIn(backend.requests) };
}

test("a real Collector gets a retried call's trace, and a stored call's link", async () => {
  const collector = await startCollector();
  const receiver = await startReceiver([503, 'reset', 200]);
  const postern = await startPostern({
    tracing: { endpoint: collector.endpoint },
    defaults: { tags: { order: 'json:id' } },
  });
  await postern.call(receiver.url(), { headers: { traceparent }, body: '{"id":"order-123"}' });
  await postern.call(receiver.url(), { headers: { 'Postern-Delivery': 'async' } });
  await until(() => collector.spans().length === 6, 'six spans');

  const retried = collector.spans().filter(({ traceId }) => traceId === APP_TRACE);
  const call = retried.find(({ name }) => name === 'POST call');
  expect(call).toMatchObject({
    parentSpanId: APP_SPAN,
    resource: { 'service.name': 'postern' },
    attributes: { 'postern.outcome': 'delivered', 'postern.attempts': 3, 'postern.tag.order': 'order-123' },
  });
  const attempts = retried.filter(({ parentSpanId }) => parentSpanId === call.spanId);
  expect(attempts.map(({ attributes }) => attributes['error.type'])).toEqual([
    '503',
    'connection_terminated',
    undefined,
  ]);
  expect(receiver.requests.slice(0, 3).map(({ headers }) => headers.traceparent)).toEqual(
    attempts.map(({ spanId }) => `00-${APP_TRACE}-${spanId}-01`),
  );

  const { traceId, spanId } = collector.spans().find(({ attributes }) => attributes['postern.outcome'] === 'queued');
  expect(collector.spans().flatMap(({ links = [] }) => links)).toMatchObject([{ traceId, spanId }]);
});

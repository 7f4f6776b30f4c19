import { expect, test } from 'vitest';
import { openWire, request } from '../support/client.ts';
import { startPostern } from '../support/postern.ts';
import { heldStep, startReceiver } from '../support/receiver.ts';
import { connect } from '../support/tunnel.ts';
import { until } from '../support/until.ts';

async function terminate(postern) {
  postern.child.kill('SIGTERM');
  await until(() => postern.logs.some(({ signal }) => signal === 'SIGTERM'));
}

test('SIGTERM during a retry, and a new call after it: both finish, and the exit code is 0', async () => {
  const { step, release } = heldStep();
  const [slow, quick] = await Promise.all([startReceiver([step, 200]), startReceiver()]);
  const postern = await startPostern({ shutdown: { quiet: '1s' } });
  const first = postern.call(slow.url());
  await until(() => slow.requests.length === 1);
  await terminate(postern);
  const health = (path) => request(postern.metricsPort, path, { method: 'GET' }).then(({ status }) => status);
  expect([await health('/healthz'), await health('/readyz')]).toEqual([200, 503]);
  release(503);
  expect([(await first).status, (await postern.call(quick.url())).status]).toEqual([200, 200]);
  expect(await postern.exited).toBe(0);
  expect(postern.logs.filter(({ outcome }) => outcome === 'delivered')).toHaveLength(2);
});

test('at shutdown.timeout, calls that are waiting, sent or still arriving get a 503', async () => {
  const hint = { status: 429, headers: { 'Retry-After': '20' } };
  const [hanging, busy] = await Promise.all([startReceiver(['hang']), startReceiver([hint])]);
  const postern = await startPostern({ shutdown: { timeout: '200ms' } });
  const calls = [postern.call(hanging.url()), postern.call(busy.url())];
  const wire = await openWire(postern.port);
  wire.write(`POST ${busy.url()} HTTP/1.1\r\nContent-Length: 9\r\n\r\nx`);
  await until(async () => (await postern.metrics()).sum('calls_in_flight') === 3);
  expect(await postern.stop()).toBe(0);
  for (const { status, json, headers } of await Promise.all(calls))
    expect([status, json.error.code, headers['retry-after']]).toEqual([503, 'destination_unavailable', '1']);
  await until(() => wire.closed);
  expect(wire.text).toMatch(/^HTTP\/1.1 503 /);
});

test("idle connections and tunnels don't delay it", async () => {
  const receiver = await startReceiver();
  const postern = await startPostern({ shutdown: { timeout: '1h' } });
  const kept = await openWire(postern.port);
  kept.write(`GET ${receiver.url()} HTTP/1.1\r\n\r\n`);
  await Promise.all([
    until(() => kept.text),
    openWire(postern.port),
    connect(postern.port, `hooks.test:${receiver.port}`),
  ]);
  expect(await postern.stop()).toBe(0);
});

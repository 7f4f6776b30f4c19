import net from 'node:net';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { generateCa } from '../../src/tls/ca.ts';
import { defaultPki } from '../support/certs.ts';
import { tempDir } from '../support/cleanup.ts';
import { startPostern } from '../support/postern.ts';
import { program, run } from '../support/programs.ts';
import { startPrometheus } from '../support/prometheus.ts';
import { startReceiver } from '../support/receiver.ts';
import { callOn, connectTls } from '../support/tunnel.ts';
import { until } from '../support/until.ts';

let postern: Awaited<ReturnType<typeof startPostern>>;
let prometheus: Awaited<ReturnType<typeof startPrometheus>>;

const lint = (input) => run(program('promtool'), ['check', 'metrics'], { input });

beforeAll(async () => {
  const { cert, key } = await generateCa();
  const app = await startReceiver([200], { tls: false });
  const config = {
    proxy: { intercept: { caCert: 'mitm.crt', caKey: 'mitm.key' } },
    store: { url: `sqlite:${join(tempDir(), 'postern.db')}`, maxSize: '64MiB' },
    defaults: { tls: { intercept: false }, notify: { url: `http://127.0.0.1:${app.port}/` } },
    destinations: [{ name: 'billing', hosts: ['a.hooks.test'], tls: { intercept: true } }],
  };
  postern = await startPostern(config, { files: { 'mitm.crt': cert, 'mitm.key': key } });
  prometheus = await startPrometheus(postern.metricsPort);
});

test('a query gives the retries, attempts and outcome of a call', async () => {
  const receiver = await startReceiver([503, 503, 200]);
  expect((await postern.call(receiver.url('/hook', 'a.hooks.test'))).status).toBe(200);
  await prometheus.waitFor('postern_calls_total{destination="billing",outcome="delivered"} == 1');

  expect(await prometheus.query('sum by (host, reason) (postern_retries_total{destination="billing"} > 0)')).toEqual([
    { labels: { host: 'a.hooks.test', reason: '5xx' }, value: 2 },
  ]);
  expect(await prometheus.query('sort(sum by (result) (postern_attempts_total{destination="billing"} > 0))')).toEqual([
    { labels: { result: '2xx' }, value: 1 },
    { labels: { result: '5xx' }, value: 2 },
  ]);
  const [median] = await prometheus.query(
    'histogram_quantile(0.5, postern_call_duration_seconds_bucket{destination="billing"})',
  );
  expect(median.value).toBeGreaterThan(0);
});

test('promtool finds nothing on a page where every metric has a sample', async () => {
  const receiver = await startReceiver([503, 200]);
  await postern.call(receiver.url());
  await postern.call(receiver.url(), { headers: { 'Postern-Delivery': 'async' } });
  const authority = `hooks.test:${receiver.port}`;
  const { ca } = await defaultPki();
  await callOn(await connectTls(postern.port, authority, ca.cert), authority);
  await expect(connectTls(postern.port, `a.${authority}`, ca.cert)).rejects.toThrow(/certificate/);
  postern.child.kill('SIGHUP');

  const { text } = await until(async () => {
    const page = await postern.metrics();
    const declared = [...page.text.matchAll(/^# TYPE (postern_\w+)/gm)].map(([, name]) => name);
    return declared.every((name) => page.samples.some((sample) => sample.name.replace(/_sum$/, '') === name)) && page;
  }, 'a sample of every metric');
  expect(text).toContain('# TYPE postern_retries_total counter');
  expect(await lint(text)).toBe('');
  // The same page with one fault, to show that promtool read it.
  await expect(lint(text.replaceAll('postern_retries_total', 'postern_retries'))).rejects.toThrow('"_total" suffix');
});

test("1,000 destinations are scraped whole under the chart's smallest heap, by many at once", async () => {
  const names = Array.from({ length: 1000 }, (_, i) => `h${i}.test`);
  const large = await startPostern(
    {
      metrics: { maxHosts: names.length },
      dns: { hosts: Object.fromEntries(names.map((name) => [name, '127.0.0.1'])) },
      defaults: { tls: { upgrade: false } },
      destinations: names.map((name) => ({ name, hosts: name })),
    },
    { env: { NODE_OPTIONS: '--max-semi-space-size=8 --max-old-space-size=48' } },
  );
  const receiver = await startReceiver([200], { tls: false });
  for (const name of names) expect((await large.call(`http://${name}:${receiver.port}/`)).status).toBe(200);

  // As many as the listener takes, less a few, all in mid-page together.
  const scrapers = Array.from({ length: 250 }, () => net.connect(large.metricsPort, '127.0.0.1').on('error', () => {}));
  for (const socket of scrapers) socket.resume().write('GET /metrics HTTP/1.1\r\nHost: postern\r\n\r\n');
  await until(() => scrapers.every((socket) => socket.destroyed || socket.bytesRead > 300_000), 'scrapes', 90_000);
  expect(scrapers.filter(({ destroyed }) => destroyed).length, large.stderr()).toBe(0);
  for (const socket of scrapers) socket.destroy();

  const pages = await Promise.all(Array.from({ length: 4 }, () => large.metrics()));
  for (const { sum } of pages)
    expect([sum('calls_total'), sum('attempt_duration_seconds_count')]).toEqual([1000, 1000]);
  expect(await lint(pages[0].text)).toBe('');
  const scraper = await startPrometheus(large.metricsPort, {}, '5s');
  await scraper.waitFor('count(postern_call_duration_seconds_bucket) == 14000');
  await scraper.waitFor('sum(postern_calls_total) == 1000');
});

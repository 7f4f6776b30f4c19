import { readFileSync } from 'node:fs';
import { beforeAll, expect, test } from 'vitest';
import { generateCa } from '../../../src/tls/ca.ts';
import { defaultPki } from '../../support/certs.ts';
import { startPostern } from '../../support/postern.ts';
import { program, run } from '../../support/programs.ts';
import { startPrometheus } from '../../support/prometheus.ts';
import { startReceiver } from '../../support/receiver.ts';
import { connectTls } from '../../support/tunnel.ts';
import { CHART, ofKind, render } from './chart.ts';

const dashboard = JSON.parse(readFileSync(`${CHART}/files/dashboard.json`, 'utf8'));
const queries = dashboard.panels.flatMap(({ title, targets = [] }) => targets.map((target) => [title, target]));
const VARIABLES = { $namespace: 'sales', $job: '.*', $destination: '.*', $__rate_interval: '5m' };
const filled = (expression) => expression.replaceAll(/\$\w+/g, (name) => VARIABLES[name]);

let prometheus: Awaited<ReturnType<typeof startPrometheus>>;

/** A retried call, a failed one, a dead letter, a tunnel and a refused interception, then a broken config. */
beforeAll(async () => {
  const flaky = await startReceiver([({ headers }) => (headers['x-retry-attempt'] === '1' ? 503 : 200)]);
  const down = await startReceiver([({ url }) => (url === '/gone' ? 410 : 503)]);
  const tls = { trustPolicy: 'CERTLIST', trustCerts: 'ca.pem', intercept: true };
  const destinations = [{ name: 'billing', hosts: 'a.hooks.test', tls, retry: { maxAttempts: 2 } }];
  const notify = { url: `http://127.0.0.1:${(await startReceiver([200], { tls: false })).port}/` };
  const { cert, key } = await generateCa();
  const proxy = { intercept: { caCert: 'mitm.crt', caKey: 'mitm.key' } };
  const postern = await startPostern(
    { proxy, store: { maxSize: '64MiB' }, defaults: { tls: { intercept: false }, notify }, destinations },
    { files: { 'mitm.crt': cert, 'mitm.key': key } },
  );
  const tunnel = ['-sS', '--cacert', `${postern.dir}/ca.pem`, '--proxy', `http://127.0.0.1:${postern.port}`];
  async function traffic() {
    await postern.call(flaky.url());
    await postern.call(down.url('/hook', 'a.hooks.test'));
    await postern.call(down.url('/gone'), { headers: { 'Postern-Delivery': 'async' } });
    await run(program('curl'), [...tunnel, `https://hooks.test:${flaky.port}/`], { env: {} });
    await expect(
      connectTls(postern.port, `a.hooks.test:${flaky.port}`, (await defaultPki()).ca.cert),
    ).rejects.toThrow();
  }

  // A rate needs a series to grow between two scrapes.
  await traffic();
  prometheus = await startPrometheus(postern.metricsPort, { namespace: 'sales', pod: 'shop-1' });
  await traffic();
  postern.rewrite({ misspelt: true });
  await prometheus.waitFor('postern_config_reloads_total{result="failure"} > 0');
  await prometheus.waitFor('postern_deliveries{status="dead"} == 2');
});

test.each(queries)('%s has data, and the labels that its legend names', async (_title, { expr, legendFormat }) => {
  const samples = await prometheus.query(filled(expr));
  expect(samples.length).toBeGreaterThan(0);
  for (const { labels, value } of samples) {
    expect(value).not.toBeNaN();
    for (const [, label] of legendFormat.matchAll(/\{\{(\w+)\}\}/g)) expect(labels).toHaveProperty(label);
  }
});

test('the panels fill the grid, and none lies over another', () => {
  const cells = dashboard.panels.flatMap(({ gridPos: { x, y, w, h } }) =>
    Array.from({ length: w * h }, (_, i) => 24 * (y + Math.floor(i / w)) + x + (i % w)),
  );
  expect(cells.toSorted((a, b) => a - b)).toEqual(cells.map((_, i) => i));
});

test('the headline shares count the failures and retries', async () => {
  for (const title of ['Failing', 'Retries']) {
    const [{ value }] = await prometheus.query(filled(queries.find(([name]) => name === title)[1].expr));
    expect(value).toBeGreaterThan(0);
    expect(value).toBeLessThan(1);
  }
});

test('each variable has values', async () => {
  for (const { query } of dashboard.templating.list.filter(({ type }) => type === 'query')) {
    const [, selector, label] = /^label_values\((.+), (\w+)\)$/.exec(query);
    expect((await prometheus.query(filled(selector)))[0].labels).toHaveProperty(label);
  }
});

test('each series that an alert reads exists', async () => {
  const manifests = await render({ monitoring: { prometheusRule: { enabled: true } } });
  for (const { expr } of ofKind(manifests, 'PrometheusRule').spec.groups[0].rules) {
    for (const selector of expr.match(/postern_\w+\{.*?\}/g)) {
      expect(await prometheus.query(selector), selector).not.toEqual([]);
    }
  }
  // The alert sees a first failure only if the counter was there before it.
  expect(await prometheus.query('changes(postern_config_reloads_total{result="failure"}[3m]) > 0')).toHaveLength(1);
});

test("the chart's ConfigMap holds the dashboard", async () => {
  const manifests = await render({ monitoring: { dashboard: { enabled: true } } });
  const { data } = manifests.find(({ metadata }) => metadata.labels.grafana_dashboard === '1');
  expect(JSON.parse(data['postern.json'])).toEqual(dashboard);
});

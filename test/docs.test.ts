import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import * as consumers from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { parse, stringify } from 'yaml';
import { systemClock } from '../src/base/clock.ts';
import { configJsonSchema } from '../src/config/schema/json-schema.ts';
import { checkWithoutFiles } from '../src/config/without-files.ts';
import { metricsOf } from '../src/telemetry/metrics/definitions.ts';
import { MetricsPage } from '../src/telemetry/metrics/scrape.ts';
import { Stats } from '../src/telemetry/stats/stats.ts';
import { tempDir } from './support/cleanup.ts';
import { CONFIGS, PAGES, recipe, VALUES } from './support/manual.ts';

const read = (path) => readFileSync(path, 'utf8');
const anchorsOf = (path) =>
  [...read(path).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
    title
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );
const leadsTo = (path, anchor) => existsSync(path) && (!anchor || anchorsOf(path).includes(anchor));

test.each(PAGES)('the links in %s lead somewhere', (page) => {
  const broken = [...read(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].filter(
    ([, file, anchor]) => !leadsTo(file ? join(dirname(page), file) : page, anchor),
  );
  expect(broken.map(([link]) => link)).toEqual([]);
});

test('the README lists every page', () => {
  const index = read('README.md').split('\n## Docs\n')[1];
  expect(PAGES.filter((page) => page !== 'README.md' && !index.includes(`](${page})`))).toEqual([]);
});

test('every page that the code, the chart or a config names is there', () => {
  const named = ['src', 'helm', 'config', 'scripts', 'test', 'bench']
    .flatMap((dir) => readdirSync(dir, { recursive: true, withFileTypes: true }))
    .filter((entry) => entry.isFile())
    .flatMap(({ parentPath, name }) => [...read(join(parentPath, name)).matchAll(/\b(docs\/[\w/-]+\.md)#?([\w-]*)/g)]);
  expect(named.length).toBeGreaterThan(0);
  expect(named.filter(([, path, anchor]) => !leadsTo(path, anchor)).map(([text]) => text)).toEqual([]);
});

const inValues = VALUES.flatMap((block) =>
  block.values.config ? { ...block, text: stringify(block.values.config) } : [],
);

test('the docs have configs, alone and in values', () => expect([CONFIGS, inValues]).not.toContainEqual([]));

// test/system/kubernetes/manual.test.ts puts the rest of the chart's values through Helm.
test.each([...CONFIGS, ...inValues])(
  'the config in $page, under $heading, has no problem or warning',
  async ({ text }) => {
    const file = join(tempDir(), 'postern.yaml');
    writeFileSync(file, text);
    expect((await checkWithoutFiles(file, {}, systemClock)).warnings).toEqual([]);
  },
);

test.each(['send-customers-webhooks', 'call-a-bank', 'use-oauth2', 'send-chat-alerts', 'share-a-rate-limit'])(
  '%s gives the same config with the chart as without it',
  (name) => {
    const { plain, values } = recipe(name);
    expect(parse(values.replace(/\/etc\/postern\/\w+\//g, '')).config).toEqual(parse(plain.config));
  },
);

test('the configuration page has every key, with its default', () => {
  const [settings] = read('docs/reference/configuration.md').split('\n## Destinations');
  const rows = [...settings.matchAll(/^\| `([\w.]+)` +\| +(?:`(.*?)` +)?\|/gm)];
  const documented = Object.fromEntries(rows.map(([, key, value]) => [key, value && parse(value)]));
  const defaultOf = (node) =>
    node.default && node.properties
      ? Object.fromEntries(Object.entries(node.properties).map(([key, each]) => [key, defaultOf(each)]))
      : node.default;
  const keysOf = (nodes, prefix = '') =>
    Object.entries(nodes).flatMap(([key, node]) =>
      !prefix && node.default && node.properties
        ? keysOf(node.properties, `${key}.`)
        : [[prefix + key, defaultOf(node)]],
    );
  const { defaults, destinations: _, ...process } = configJsonSchema().properties;
  expect(documented).toStrictEqual(Object.fromEntries(keysOf({ ...process, ...defaults.properties })));
});

test('the metrics page has every metric, with its type', async () => {
  const documented = [...read('docs/reference/metrics.md').matchAll(/^\| `(\w+)` +\| (counter|gauge|histogram) /gm)];
  const readings = {
    callsInFlight() {},
    bufferedBytes() {},
    breakersOpen() {},
    endpointsPaced() {},
    queue() {},
    notificationsPending() {},
    storeBytes() {},
    fleetMembers: () => 1,
    pauses: () => ({ paused: 0 }),
    expiries: () => [],
  };
  const scraped = await consumers.text(new MetricsPage(metricsOf(new Stats(), readings)).scrape());
  const exported = scraped.match(/(?<=^# TYPE )postern_.*/gm);
  expect(documented.map(([, name, type]) => `postern_${name} ${type}`).sort()).toEqual(exported.sort());
});

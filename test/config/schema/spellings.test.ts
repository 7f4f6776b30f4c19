import fc from 'fast-check';
import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { configJsonSchema } from '../../../src/config/schema/json-schema.ts';
import { load, meaningOf } from '../load.ts';
import { chartAccepts, editorAccepts } from './editor.ts';

const DIGEST = Buffer.alloc(32, 0xfb).toString('base64');
const OTHER = Buffer.alloc(32, 1).toString('base64');
const SIGNING = `whsec_${OTHER}`;

const anyCase = (word) => [word, word.toUpperCase(), word[0].toUpperCase() + word.slice(1)];
const number = (n) => [n, `${n}`, `+${n}`, ` ${n} `, `${n}e0`];
const YES = [true, 'true', 'TRUE', 'yes', 'On'];
const NO = [false, 'false', 'False', 'no', 'OFF'];
const SECONDS = ['90s', '90sec', '90 seconds', '90 SECS', '1m30s', '1m 30s', '1.5 minutes', '90000ms', 'PT1M30S'];
const DAYS = ['14d', '14 days', '2w', '2 weeks', '336h', '336 hrs', 'P14D', '20160min'];
const SIZE = ['20MB', '20mb', '20M', '20m', '20 megabytes', '20000kB', '0.02gb', '20000000B', '20000000 bytes'];
const files = {};
function inFile(content) {
  const file = `secret-${Object.keys(files).length}`;
  files[file] = content;
  return { file };
}
const secret = (text) => [text, `${text}\n`, ` ${text} `, inFile(`${text} \r\n`)];
const path = (prefix = '') => ['a.0.b', '$.a[0].b', '.a[0].b', "$['a'][0].b", '/a/0/b'].map((each) => prefix + each);
const PLACE = [...path('json:'), 'JSON: a.0.b', '$.a[0].b', { json: 'a[0].b' }];
const listen = (host, port) => [`${host}:${port}`, port, `${port}`, `:${port}`, `http://${host}:${port}/`];

/** Two entries, each with its spellings, in each way of writing a list. */
function list(first, second, gaps = [', ', ',', ' ', '\n', '; ', ',\n']) {
  const pairs = first.map((a, i) => [a, second[i % second.length]]).concat(second.map((b) => [first[0], b]));
  const [[a, b]] = pairs;
  const blocks = [`- ${a} # one\n\n# gone\n- ${b}\n`, `["${a}", "${b}"]`];
  return [...pairs, ...gaps.flatMap((gap) => [`${a}${gap}${b}`, [`${a}${gap}${b}`]]), ...blocks];
}

const HOSTS = list(
  ['a.example.com', 'A.Example.COM.', 'https://a.example.com/', 'a.example.com:*'],
  ['*.example.org:8443', '**.example.org:8443', '.example.org:8443'],
);
const CIDRS = list(
  ['10.1.0.0/16', '10.1.0.0/255.255.0.0', '10.1.*.*', '10.1.*', '10.1.0.0-10.1.255.255', '10.1.0.0 - 10.1.255.255'],
  ['fd00::/8', 'FD00:0::/8', '[fd00::]/8'],
);
const STATUSES = list([429, '429'], ['510-519', '51x', '51X', '510 - 519', '510..519', '510–519', '510 to 519']);

/** The first spelling of each is the plain one. */
const POLICY = {
  'tls.upgrade': YES,
  'tls.intercept': YES,
  'tls.trustPolicy': anyCase('system'),
  'tls.minVersion': ['TLSv1.3', 'TLS1.3', 'tls 1.3', 1.3, 'TLSv1_3', 'TLS13'],
  'tls.maxVersion': ['TLSv1.3', 'TLS1.3', 'tls 1.3', 1.3],
  'tls.pins': list(
    [`sha256/${DIGEST}`, `sha256//${DIGEST}`, DIGEST, `pin-sha256="${DIGEST}"`, `SHA256:${DIGEST.slice(0, -1)}`],
    [`sha256/${OTHER}`, `sha256-${OTHER}`, `sha256/${OTHER.replace(/E=$/, 'F=')}`],
  ),
  'via.url': [...secret('proxy.test:3128'), 'http://proxy.test:3128/', 'HTTP://Proxy.Test:3128'],
  'via.resolve': anyCase('proxy'),
  http2: anyCase('never'),
  'redirects.follow': number(2),
  'timeouts.connect': SECONDS,
  'timeouts.attempt': SECONDS,
  'timeouts.idle': SECONDS,
  'timeouts.total': SECONDS,
  'retry.maxAttempts': number(3),
  'retry.initialDelay': ['0s', 0, '0ms', '0 seconds'],
  'retry.multiplier': number(1.5),
  'retry.maxDelay': ['1100ms', '1.1s', '1100 millis'],
  'retry.jitter.min': [0.5, '.5', '0.50', '5e-1'],
  'retry.jitter.max': number(2),
  'retry.jitter.plus': SECONDS,
  'retry.statuses': STATUSES,
  'retry.except': list(['4xx', '4XX', '4**', '400-499'], [501]),
  'retry.unsafe': anyCase('keyed'),
  'retry.idHeader': ['X-Id', ' X-Id\n'],
  'retry.rules': [...path(), 'json:a.0.b'].map((key, i) => [
    { status: STATUSES[i], json: { [key]: 7 }, header: { 'X-A': 'b' }, text: i ? '*a*\n' : '*a*', accept: YES[i % 5] },
  ]),
  'idempotency.header': [...NO, 'none'],
  'idempotency.from': [
    ...list(['header:X-Key', 'Header: x-key', { header: 'X-KEY' }], PLACE),
    'header: X-Key json: a.0.b',
  ],
  'idempotency.dedupe': YES,
  'idempotency.ttl': DAYS,
  'tags.order': PLACE,
  'breaker.failures': number(4),
  'breaker.maxWait': SECONDS,
  'breaker.hints': anyCase('always'),
  pacing: NO,
  'rateLimit.perSecond': number(0.5),
  'rateLimit.burst': number(4),
  'rateLimit.scope': anyCase('process'),
  maxConnections: [1000, '1_000', '1e3', '1000.0'],
  maxConnectionAge: SECONDS,
  'headers.X-Api-Key': secret('header-value'),
  'signing.secrets': secret(SIGNING).map((each) => [each]),
  'signing.required': YES,
  'signing.scheme': anyCase('standard'),
  'signing.id': anyCase('key'),
  'auth.oauth2.tokenUrl': ['https://id.example/token', 'HTTPS://id.example:443/token\n'],
  'auth.oauth2.clientId': ['7', 7, '7\n'],
  'auth.oauth2.clientSecret': ['client-secret', inFile('client-secret\r\n')],
  'auth.oauth2.scopes': [['a:read', 'b'], 'a:read b', 'a:read, b'],
  'auth.oauth2.audience': ['api', ' api'],
  'auth.oauth2.clientAuth': anyCase('body'),
  'delivery.answer.status': number(200),
  'delivery.answer.body': ['1', 1],
  'delivery.answer.headers.X-Queued': ['a', ' a'],
  'split.array': [...path(), 'json:a.0.b', '$.a[0].b[*]', '.a[0].b[]'],
  'delivery.mode': anyCase('fallback'),
  'delivery.answerWithin': ['500ms', '.5s', '0.5 sec', '500 MS'],
  'delivery.methods': list(anyCase('post'), anyCase('put')),
  'delivery.orderBy': PLACE,
  'delivery.record': [...anyCase('failures'), 'failed'],
  'notify.url': secret('http://127.0.0.1:8080/events'),
  'notify.events': list(['delivery.dead'], ['delivery.delivered']),
  'notify.secrets': secret(SIGNING).map((each) => [each]),
  'delivery.expireAfter': DAYS,
  'delivery.disable.statuses': list([410, '410'], [404]),
  'delivery.disable.failingFor': DAYS,
  'delivery.schedule': list(['5s', '5 seconds'], ['5m', '5 min', '4m 60s']),
};

const SPELLINGS = {
  'proxy.listen': ['127.0.0.1:4790', 4790, 'localhost:4790'],
  'proxy.token': [...secret('proxy-token'), '\u00a0proxy-token\r\n'],
  'capture.ports': list(number(80), [443]),
  'capture.cidrs': CIDRS,
  'capture.exceptCidrs': list(['10.1.2.3/32', '10.1.2.3'], ['::1/128', '::1', '[::1]']),
  'capture.gid': number(7),
  'capture.listenBase': [50_000, '50_000'],
  'metrics.listen': [...listen('0.0.0.0', 4791), '*:4791'],
  'metrics.maxHosts': number(5),
  'admin.listen': listen('127.0.0.1', 4792),
  'admin.token': secret('admin-token'),
  'admin.tokens': anyCase('operate').map((access) => [{ name: 'on-call', token: 'another-token', access }]),
  'log.level': [...anyCase('warn'), 'WARNING'],
  'log.format': [...anyCase('text'), 'pretty'],
  'tracing.endpoint': ['http://otel.test:4318/v1/traces', 'http://otel.test:4318', 'HTTP://otel.test:4318/\n'],
  'tracing.headers.X-Key': secret('trace-key'),
  'tracing.sample': [0.25, '25%', '.25'],
  'egress.allowCidrs': CIDRS,
  'egress.allowHosts': HOSTS,
  'egress.denyHosts': [...list(['*.denied.test'], ['denied.test']), '.denied.test'],
  'dns.hosts.localname': list(['10.0.0.1'], ['::1']),
  'dns.servers': list(['10.0.0.10:53', '10.0.0.10', 'udp://10.0.0.10'], ['[::1]:53', '::1']),
  'limits.maxBody': SIZE,
  'limits.maxBuffered': ['1GiB', '1gib', '1Gi', '1024 MiB', '1 gibibyte'],
  'limits.maxHeaders': ['8KiB', '8kib', '8192b'],
  'limits.maxCalls': number(9),
  'shutdown.quiet': SECONDS,
  'shutdown.timeout': SECONDS,
  'shutdown.drain': YES,
  'store.url': ['sqlite:/tmp/p.db'],
  'store.queue': ['café', 'café'.normalize('NFD'), ' café\n'],
  'store.maxPending': number(9),
  'store.maxSize': SIZE,
  'store.keepDelivered': DAYS,
  'store.keepDead': DAYS,
  'store.encryptionKey': ['store-key-0123456789', inFile('store-key-0123456789\n')],
  'store.oldEncryptionKeys': [['older-key'], [inFile('older-key\r\n')]],
  'destinations.0.name': ['billing', 'billing '],
  'destinations.0.explicit': YES,
  'destinations.0.hosts': HOSTS,
  'destinations.0.pathPrefix': ['/v2/', 'v2/', '/v2/*', '/v2/**'],
  ...Object.fromEntries(Object.entries(POLICY).map(([key, each]) => [`destinations.0.${key}`, each])),
};

function configOf(choose) {
  const config = { destinations: [] };
  for (const [i, [key, spellings]] of Object.entries(SPELLINGS).entries()) {
    const steps = key.split('.');
    const parent = steps.slice(0, -1).reduce((node, step) => {
      node[step] ??= {};
      return node[step];
    }, config);
    parent[steps.at(-1)] = spellings[choose(i) % spellings.length];
  }
  return config;
}

/** Which file a secret came from is not compared, and nor is the text that a path keeps beside its steps. */
const read = async (config, style = {}) =>
  JSON.stringify(meaningOf(await load(stringify(config, style), { files })), (key, value) =>
    key === 'file'
      ? undefined
      : value instanceof Set || value instanceof Map
        ? [...value]
        : typeof value === 'bigint'
          ? String(value)
          : value,
  );

test('every key of the schema has its spellings here, but for those that name key files or need PostgreSQL', () => {
  const leaves = (node, key) =>
    node.properties
      ? Object.entries(node.properties).flatMap(([name, each]) => leaves(each, key ? `${key}.${name}` : name))
      : key;
  const { defaults: _, destinations, ...rest } = configJsonSchema().properties;
  const keys = [...leaves({ properties: rest }, ''), ...leaves(destinations.items, 'destinations.0')];
  const covered = (key) => Object.keys(SPELLINGS).some((each) => each === key || each.startsWith(`${key}.`));
  expect(
    keys.filter((key) => !covered(key) && !/trustCerts|\.client\.|proxy\.intercept|store\.password/.test(key)),
  ).toEqual([]);
});

test('the plain spellings mean what they say', async () => {
  const { limits, destinations, warnings, proxy } = JSON.parse(await read(configOf(() => 0)));
  expect([warnings, limits.maxBody, proxy.token]).toEqual([[], 20_000_000, 'proxy-token']);
  expect(destinations[0].policy).toMatchObject({
    timeouts: { total: 90_000 },
    split: { array: ['a', '0', 'b'] },
    idempotency: { header: false, from: [{ header: 'x-key' }, { json: ['a', '0', 'b'] }], ttl: 14 * 86_400_000 },
    delivery: { schedule: [5000, 300_000] },
  });
});

test('each spelling of each value gives the same policy, and an editor and the chart accept it', async () => {
  const plain = JSON.parse(await read(configOf(() => 0)));
  const most = Math.max(...Object.values(SPELLINGS).map(({ length }) => length));
  for (let n = 1; n < most; n++) {
    const config = configOf(() => n);
    expect(JSON.parse(await read(config))).toEqual(plain);
    expect([editorAccepts(config) || editorAccepts.errors, chartAccepts(config) || chartAccepts.errors]).toEqual([
      true,
      true,
    ]);
  }
});

test('so does any mix of them, in any style of YAML', async () => {
  const plain = await read(configOf(() => 0));
  const { length } = Object.keys(SPELLINGS);
  const style = fc.record({
    collectionStyle: fc.constantFrom('block', 'flow'),
    defaultStringType: fc.constantFrom('PLAIN', 'QUOTE_DOUBLE', 'QUOTE_SINGLE', 'BLOCK_LITERAL'),
    defaultKeyType: fc.constantFrom('PLAIN', 'QUOTE_DOUBLE'),
    indent: fc.integer({ min: 2, max: 4 }),
  });
  await fc.assert(
    fc.asyncProperty(fc.array(fc.nat(1000), { minLength: length, maxLength: length }), style, async (picks, how) => {
      expect(
        await read(
          configOf((i) => picks[i]),
          how,
        ),
      ).toBe(plain);
    }),
    { seed: 17, numRuns: 25, endOnFailure: true },
  );
});

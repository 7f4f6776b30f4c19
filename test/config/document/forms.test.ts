import { expect, test } from 'vitest';
import { validate } from '../../../src/config/parse/validate.ts';
import { load, problemsOf } from '../load.ts';

const CLEAN = `limits:
  maxCalls: 50
defaults:
  timeouts: { attempt: 2s }
destinations:
  - name: café
    hosts: [a.example.com, b.example.com]
    retry: { maxAttempts: 3, multiplier: 1.5 }
  - name: two
    hosts: [c.example.com]
    retry: { maxAttempts: 3, multiplier: 1.5, statuses: [503] }
`;
const utf16 = (text) => Buffer.from(`\uFEFF${text}`, 'utf16le');

async function meaningOf(text, options) {
  const { limits, log, destinations, warnings } = await load(text, options);
  const policies = destinations.map(({ hosts, policy: { tls, ...rest } }) => ({ hosts, ...rest }));
  return { limits, log, policies, warnings };
}

test.each(
  Object.entries({
    'a byte-order mark': `\uFEFF${CLEAN}`,
    CRLF: CLEAN.replaceAll('\n', '\r\n'),
    'CR alone': CLEAN.replaceAll('\n', '\r'),
    'UTF-16 LE': utf16(CLEAN.replaceAll('\n', '\r\n')),
    'UTF-16 BE': utf16(CLEAN).swap16(),
    'a leading ---': `---\n${CLEAN}`,
    'a directive and both markers': `%YAML 1.2\n---\n${CLEAN}...\n`,
    'a trailing ---': `${CLEAN}---\n`,
    'no final newline': CLEAN.trimEnd(),
    'quoted numbers': CLEAN.replace(/\b(50|3|1\.5|503)\b/g, '"$1"'),
    'empty sections': `${CLEAN}proxy:\nlog: {}\negress: ~\n`,
    'a comma-separated list': CLEAN.replace('[a.example.com, b.example.com]', 'a.example.com, b.example.com'),
    'decomposed accents': CLEAN.normalize('NFD'),
    'another unit': CLEAN.replace('2s', '2000ms'),
    variables: CLEAN.replace('50', '${CALLS}').replace('café', '${NAME:-café}'),
    'anchors and merge keys': CLEAN.replace('retry: { maxAttempts: 3, multiplier: 1.5 }', 'retry: *few')
      .replace('{ maxAttempts: 3, multiplier: 1.5, statuses', '{ <<: *few, statuses')
      .replace(/^/, 'x-few: &few { maxAttempts: 3, multiplier: 1.5 }\n'),
  }),
)('a config with %s means the same as the clean one', async (_, text) => {
  const clean = await meaningOf(CLEAN);
  expect(clean.policies[0]).toMatchObject({ name: 'café', retry: { maxAttempts: 3 }, timeouts: { attempt: 2000 } });
  expect(await meaningOf(text, { env: { CALLS: '50' } })).toEqual(clean);
});

test.each(['', '\n', '# nothing yet\n', '---\n', '{}', '\uFEFF', 'defaults:\ndestinations:\n'])(
  'the empty file %j gives the defaults',
  (text) => {
    const { settings, problems } = validate('f', text.replace('\uFEFF', ''), {});
    expect([settings, problems]).toEqual([validate('f', '', {}).settings, []]);
    return expect(problemsOf(text)).resolves.toEqual([]);
  },
);

test('the defaults are the published ones', () => {
  const written = `
proxy: { listen: 127.0.0.1:4780 }
metrics: { listen: 0.0.0.0:4781, maxHosts: 100 }
admin: { listen: 127.0.0.1:4782 }
log: { level: info }
egress: { allowCidrs: [], allowHosts: [], denyHosts: [] }
dns: { hosts: {}, servers: [] }
limits: { maxBody: 32MiB, maxBuffered: 64Mi, maxHeaders: 64KiB, maxCalls: 10000 }
shutdown: { quiet: 1s, timeout: 25s }
store: { url: "sqlite:./postern.db", queue: default, maxPending: 1000000, keepDelivered: 24h, keepDead: 30d }
defaults:
  tls: { upgrade: true, trustPolicy: SYSTEM, trustCerts: [], minVersion: TLSv1.2, pins: [] }
  timeouts: { connect: 5s, attempt: 15s, total: 30s }
  retry:
    maxAttempts: 5
    initialDelay: 500ms
    multiplier: 2
    maxDelay: 30s
    jitter: { min: 0.5, max: 1.5, plus: 0ms }
    statuses: [408, 429, 5xx]
    except: [501, 505]
    unsafe: always
    idHeader: X-Retry-Id
    rules: []
  idempotency:
    { header: Idempotency-Key, from: [header:Idempotency-Key, header:X-Idempotency-Key], dedupe: false, ttl: 24h }
  pacing: true
  breaker: { failures: 10, maxWait: ~ }
  maxConnections: 256
  headers: {}
  delivery: { mode: sync, schedule: [5s, 5m, 30m, 2h, 5h, 10h, 14h, 20h, 24h] }
destinations: []`;
  const { settings, problems } = validate('f', written, {});
  expect(problems).toEqual([]);
  expect(settings).toEqual(validate('f', '', {}).settings);
  expect(settings.limits).toEqual({ maxBody: 33_554_432, maxBuffered: 67_108_864, maxHeaders: 65_536, maxCalls: 1e4 });
});

test('variables expand after parsing, so their text is never YAML', async () => {
  const env = { TOKEN: 'a: b # c\n${X}', EMPTY: '' };
  const tokenOf = async (text) => (await load(`proxy:\n  token: ${text}`, { env })).proxy.token;
  expect(await tokenOf('${TOKEN}')).toBe(env.TOKEN);
  expect(await tokenOf('${EMPTY:-x}-${UNSET:-y}')).toBe('x-y');
  expect(await tokenOf('$${TOKEN} $5')).toBe('${TOKEN} $5');
  expect(await tokenOf('007')).toBe('007');
});

test.each(['s3cret\n', 's3cret\r\n', '\uFEFFs3cret', utf16('s3cret\r\n')])(
  'a secret file holding %j gives the secret alone, from beside the config',
  async (content) => {
    const { proxy } = await load('proxy: { token: { file: keys/token } }', { files: { 'keys/token': content } });
    expect(proxy.token).toBe('s3cret');
  },
);

test('a destination merges over the defaults: maps by key, lists whole, and ~ switches a feature off', async () => {
  const { destinations } = await load(`
defaults:
  retry: { statuses: [500, 503], jitter: { min: 1 } }
  rateLimit: { perSecond: 5 }
  headers: { A: one, B: two }
destinations:
  - { name: x, hosts: x.test, retry: { statuses: [429], jitter: { max: 2 } }, rateLimit: ~, headers: { b: ~, C: three } }
  - { name: y, hosts: y.test, retry: }`);
  const [x, y] = destinations.map(({ policy }) => policy);
  expect([x.retry.statuses, x.retry.jitter, x.rateLimit]).toEqual([
    new Set([429]),
    { min: 1, max: 2, plus: 0 },
    undefined,
  ]);
  expect(x.credentials.map(({ name }) => name)).toEqual(['A', 'C']);
  expect([y.retry.statuses, y.rateLimit]).toEqual([new Set([500, 503]), { perSecond: 5, burst: 5 }]);
});

test("~ in a destination unsets the defaults' timeouts.idle", () => {
  const text =
    'defaults: { timeouts: { idle: 1h } }\ndestinations: [{ name: a, hosts: a.test, timeouts: { idle: ~ } }]';
  const { defaults, destinations } = validate('f', text, {}).settings;
  expect([defaults.timeouts.idle, destinations[0].timeouts.idle]).toEqual([3_600_000, undefined]);
});

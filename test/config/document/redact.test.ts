import fc from 'fast-check';
import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { sameSecret } from '../../../src/base/secret.ts';
import { formatProblem } from '../../../src/config/document/problems.ts';
import { configJsonSchema } from '../../../src/config/schema/json-schema.ts';
import { Cipher } from '../../../src/queue/store/cipher.ts';
import { generateCa } from '../../../src/tls/ca.ts';
import { request } from '../../support/client.ts';
import { runCommand } from '../../support/command.ts';
import { extent } from '../../support/extent.ts';
import { startPostern } from '../../support/postern.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';
import { load, warningsOf } from '../load.ts';

const MARK = 'q7Zk2Xw9Lm4T';
const SECRETS = [
  MARK,
  `sk_live_${MARK}`,
  `${MARK.toLowerCase()}0123`,
  `Bearer ${MARK}`,
  `ab/${MARK}+cd==`,
  `https://shop:${MARK}@hooks.test/a`,
  `https://hooks.test/services/${MARK}`,
  `postgres://app:${MARK}@db.test:x/app`,
  `sqlite:${MARK}/p.db`,
  `header:${MARK} x`,
  `json:${MARK}[*]`,
  `a.test, ${MARK}:`,
  `-----BEGIN PRIVATE KEY-----\n${MARK}\n-----END PRIVATE KEY-----\n`,
];

/** The path of every key that the schema has, and of every entry of its maps and lists. */
function placesIn(node, path = []) {
  const below = [
    ...Object.entries(node.properties ?? {}).flatMap(([key, each]) => placesIn(each, [...path, key])),
    ...(node.items ? placesIn(node.items, [...path, 0]) : []),
    ...(node.additionalProperties ? placesIn(node.additionalProperties, [...path, 'name']) : []),
    ...(node.anyOf ?? []).flatMap((each) => placesIn(each, path).slice(1)),
  ];
  return [path, ...below];
}

/** Enough for the sections with required keys to load, so that later checks run too. */
const REQUIRED = {
  destinations: [{ name: 'a', hosts: 'a.test' }],
  rules: [{ maxAttempts: 1 }],
  tracing: { endpoint: 'http://otel.test' },
  intercept: { caCert: 'ca.crt', caKey: 'ca.key' },
  client: { cert: 'tls.crt' },
  via: { url: 'https://proxy.test' },
  rateLimit: { perSecond: 1 },
};

function planted([step, ...rest], value, base = {}) {
  if (step === undefined) return value;
  const inner = planted(rest, value, base[step] ?? REQUIRED[step]);
  return step === 0 ? [inner] : { ...base, [step]: inner };
}

async function outputOf(text, env = {}) {
  const output = await load(text, { env }).then(
    ({ warnings }) => warnings.map(formatProblem).join(),
    (error) => `${error.stack} ${JSON.stringify(error)}`,
  );
  return output.toLowerCase();
}

const PLACES = placesIn(configJsonSchema());
const yamlOf = (path, value) => stringify({ defaults: { delivery: { mode: 'async' } }, ...planted(path, value) });
const WAYS = [
  (path, secret) => yamlOf(path, secret),
  (path) => yamlOf(path, '${SECRET}'),
  (path, secret) => yamlOf(path, { [secret]: null }),
  (path, secret) => yamlOf(path, { [secret]: 'x' }),
  (path, secret) => yamlOf(path, { [secret]: [[]] }),
  (path, secret) => yamlOf(path, [secret, secret]),
  (path, secret) => yamlOf(path, { file: secret }),
];
const BREAKS = [
  '',
  '*',
  '&',
  '!',
  '!!',
  '!a!',
  '%',
  '@',
  '|',
  '>',
  '"',
  '"\\U',
  "'",
  '{',
  '[',
  '#',
  '${',
  'a: ',
  '\n',
  '\n%',
  '\n\t',
];

test('a secret in any place of a config, as a value, a key or a variable, is in no message', async () => {
  expect(PLACES.length).toBeGreaterThan(200);
  for (const [i, path] of PLACES.entries()) {
    const ways = [0, 1, 2 + (i % (WAYS.length - 2))];
    for (const j of extent([ways[i % 3]], ways)) {
      const secret = SECRETS[(i + j) % SECRETS.length];
      const text = path.length === 0 ? stringify(secret) : WAYS[j](path, secret);
      expect(await outputOf(text, { SECRET: secret }), text).not.toContain(MARK.toLowerCase());
    }
  }
}, 90_000);

test('nor is one that breaks the YAML around it', async () => {
  const parts = [PLACES.slice(1), SECRETS, BREAKS, [...BREAKS, '}', ': x', `: 1\n${MARK}: 1\n${MARK}: 2`]];
  await fc.assert(
    fc.asyncProperty(...parts.map((each) => fc.constantFrom(...each)), async (path, secret, before, after) => {
      const text = yamlOf(path, 'HERE').replace('HERE', () => before + secret + after);
      expect(await outputOf(text), text).not.toContain(MARK.toLowerCase());
    }),
    { seed: 17, numRuns: 400, endOnFailure: true },
  );
});

test("a variable's value is not shown even if it is a short number, and the variable is named", async () => {
  const output = await outputOf('defaults: { retry: { maxAttempts: "${PIN}", statuses: "${PIN}" } }', { PIN: '4821' });
  expect(output).toContain('check pin');
  expect(output).not.toContain('4821');
});

test('POSTERN_CONFIG may have quotes, a newline and ~, and is not shown if it holds the config itself', async () => {
  const check = (POSTERN_CONFIG) => runCommand(['check'], {}, { env: { POSTERN_CONFIG, HOME: '.' } });
  const [named, held] = await Promise.all([check('"~/postern.yaml"\n'), check(`proxy: { token: ${MARK} }`)]);
  expect([named.code, held.code, held.stderr]).toEqual([0, 2, expect.stringContaining('must name a file')]);
  expect(held.stderr).not.toContain(MARK);
});

test('a running proxy takes tokens with stray spaces, sends Latin-1 as it is, and logs no secret', async () => {
  const receiver = await startReceiver();
  const config = {
    proxy: { token: { file: 'proxy' } },
    admin: { token: { file: 'admin' } },
    destinations: [{ name: 'a', hosts: '*', headers: { 'X-Key': { file: 'key' }, 'X-Other': 'Bearer ${TOKEN}' } }],
  };
  const latin1 = (text) => Buffer.from(text, 'latin1');
  const files = { proxy: `${MARK} \n`, admin: latin1(' g\xe9n\xe9ral\t\n'), key: latin1('cl\xe9\xa0\n') };
  const postern = await startPostern(config, { files, env: { TOKEN: 'abc\n' } });
  const call = async (value) =>
    (await postern.call(receiver.url(), { headers: { 'Proxy-Authorization': value } })).status;
  expect([await call(`Bearer ${MARK}`), await call(`Basic ${btoa(`a:${MARK} \n`)}`), await call('Bearer x')]).toEqual([
    200, 200, 407,
  ]);
  expect(receiver.requests[0].headers).toMatchObject({ 'x-key': 'cl\xe9\xa0', 'x-other': 'Bearer abc' });
  const admin = async (token) => {
    const headers = { Authorization: `Bearer ${token}` };
    return (await request(postern.adminPort, '/v1/deliveries', { method: 'GET', headers })).status;
  };
  expect([await admin('g\xe9n\xe9ral'), await admin('g\xe8n\xe8ral')]).toEqual([200, 401]);

  postern.rewrite({ ...config, [MARK]: null, log: { level: MARK }, store: { encryptionKey: { file: MARK } } });
  postern.child.kill('SIGHUP');
  const { problems } = await until(() => postern.logs.find((line) => line.problems));
  expect(problems).toHaveLength(3);
  expect(JSON.stringify(postern.logs)).not.toContain(MARK);
});

test("interception's CA may come from variables, and goes by no name that holds it", async () => {
  const { cert, key } = await generateCa();
  const env = { CA: cert + key };
  const { proxy, expiries } = await load('proxy: { intercept: { caCert: "${CA}", caKey: "${CA}" } }', { env });
  expect([proxy.intercept.certificate.toString().trim(), expiries[0].name]).toEqual([cert.trim(), 'pasted text']);
});

test('a token matches in UTF-8 or Latin-1, and raw bytes match only themselves', () => {
  expect(['cl\xc3\xa9', 'cl\xe9', ' clé\n', 'cl\xe8'].map((given) => sameSecret(given, 'cl\xc3\xa9'))).toEqual([
    true,
    true,
    true,
    false,
  ]);
  expect(sameSecret('a\xff\xfe', 'a\xfe\xff')).toBe(false);
});

const storeOf = async (bytes) =>
  (await load('store: { encryptionKey: { file: key } }', { files: { key: bytes } })).store;
const RAW = Buffer.from('9f3a00c1e8774b0212f0ab6d5e80d9330c', 'hex');

test.each([
  [
    'Latin-1',
    Buffer.from('mot de passe s\xe9curis\xe9\n', 'latin1'),
    'mot de passe s\uFFFDcuris\uFFFD',
    'mot de passe sécurisé',
  ],
  ['raw bytes', RAW, RAW.toString(), RAW.toString('base64')],
  [
    'raw bytes that begin like UTF-16',
    RAW.subarray(1),
    new TextDecoder('utf-16le').decode(RAW.subarray(1)),
    RAW.subarray(1).toString('base64'),
  ],
  [
    'UTF-8 that has gained a space',
    Buffer.from('a key of some length \n'),
    'a key of some length',
    'a key of some length ',
  ],
])(
  'a store key in %s keeps its bytes, and what was sealed under the former reading opens',
  async (_, bytes, former, now) => {
    expect(await storeOf(bytes)).toMatchObject({ encryptionKey: now, oldEncryptionKeys: [former] });
  },
);

test('what an earlier release seals during a rolling upgrade opens, and it can be given the new key as text', async () => {
  const { encryptionKey, oldEncryptionKeys } = await storeOf(RAW);
  const [now, earlier] = [
    new Cipher(encryptionKey, oldEncryptionKeys),
    new Cipher(RAW.toString(), [RAW.toString('base64')]),
  ];
  expect(now.keyId).not.toBe(earlier.keyId);
  expect(now.open('id', 'body', earlier.seal('id', 'body', Buffer.from('old'))).toString()).toBe('old');
  expect(earlier.open('id', 'body', now.seal('id', 'body', Buffer.from('new'))).toString()).toBe('new');
});

test.each(['clé de chiffrement\n', '\uFEFFclé de chiffrement', Buffer.from('\uFEFFclé de chiffrement\r\n', 'utf16le')])(
  'a store key that was read rightly is unchanged (%#)',
  async (bytes) => {
    expect(await storeOf(bytes)).toMatchObject({ encryptionKey: 'clé de chiffrement', oldEncryptionKeys: [] });
  },
);

test('a variable whose bytes Node has already changed gets a warning', async () => {
  const warnings = await warningsOf('admin: { token: "${KEY}" }', { env: { KEY: 'caf\uFFFD' } });
  expect(warnings).toEqual([expect.stringMatching(/KEY holds bytes that are not UTF-8/)]);
});

import { expect, test } from 'vitest';
import { extent } from '../../support/extent.ts';
import { startOnFakeClock } from '../../support/in-process.ts';
import { startReceiver } from '../../support/receiver.ts';
import { load, problemsOf, warningsOf } from '../load.ts';

const policy = (text) => `destinations:\n  - name: a\n    hosts: a.test\n    ${text}`;
const rule = (text) => policy(`retry:\n      rules:\n        - maxAttempts: 2\n          ${text}`);
const deny = (host) => `egress: { denyHosts: "${host}" }`;

test.each([
  '|\n    a.test\n    b.test\n',
  '>\n    a.test\n    b.test\n',
  '\n    a.test\n    b.test\n',
  '|\n    # why\n    - a.test\n    - b.test # since May\n',
  '[a.test b.test]',
  '\n    - a.test, .b.test',
])('denyHosts: %j denies each host', async (text) => {
  const { router } = await load(`egress:\n  denyHosts: ${text}`);
  const denied = (host) => router.route('http', host, '/').refusal !== undefined;
  expect(['a.test', 'b.test', 'c.test'].map(denied)).toEqual([true, true, false]);
});

test('a leading dot allows only what is below the name, and denies the name too', async () => {
  const { router } = await load('egress: { allowHosts: .a.test, denyHosts: .no.a.test }');
  const setting = (host) => router.route('http', host, '/').refusal?.details.setting;
  expect(['x.a.test', 'a.test', 'no.a.test', 'x.no.a.test'].map(setting)).toEqual([
    undefined,
    'egress.allowHosts',
    'egress.denyHosts',
    'egress.denyHosts',
  ]);
});

test('a list of files comes apart at line ends and commas, but not at spaces', async () => {
  const problems = await problemsOf('defaults:\n  tls:\n    trustCerts: |\n      my ca.pem\n      b.pem, c.pem');
  expect(problems.map((each) => /folder\/(.*?):/.exec(each)[1])).toEqual(['my ca.pem', 'b.pem', 'c.pem']);
});

test.each([
  [deny('api-*.a.test'), /only for whole labels/],
  [deny('*a.test'), /only for whole labels/],
  [deny('10.0.0.0/8'), /is an address range/],
  [deny('10.0.0'), /part of an address/],
  [deny('010.0.0.1'), /octal/],
  [deny('a.test, 8443'), /denyHosts\[1\]: is a port with no host/],
  [deny('a.test:0'), /port 0/],
  [deny('a.test/hooks'), /pathPrefix/],
  [deny('a..test'), /must be a host/],
  [deny('# a.test'), /must be a host/],
  ['egress: { allowCidrs: 10.0.0.0/255.0.255.0 }', /address range/],
  ['egress: { allowCidrs: 10.0.0.9-10.0.0.1 }', /address range/],
  ['dns: { hosts: { .a.test: 10.0.0.1 } }', /plain host name/],
  ['limits: { maxCalls: 10.000 }', /small number or thousands/],
  ['store: { keepDead: 1M }', /a duration/],
  ['store: { keepDead: P1M }', /a duration/],
  ['defaults: { delivery: { schedule: "1,5s" } }', /schedule\[0\]: must be a duration/],
  ['defaults: { retry: { idHeader: none } }', /end-to-end header/],
  ['defaults: { idempotency: { header: yes } }', /end-to-end header/],
  ['defaults: { idempotency: { from: "json:items[*].id" } }', /several values/],
  ['defaults: { idempotency: { from: "json:$" } }', /whole body/],
  ['defaults: { idempotency: { from: X-Key } }', /header:NAME/],
  ['defaults: { delivery: { orderBy: "json:a, json:b" } }', /several places/],
  ['defaults: { tags: { id: "json:$..id" } }', /several values/],
  ['defaults: { split: { array: "a[*].events" } }', /several values/],
  [`defaults: { tls: { pins: "${'AB:'.repeat(31)}AB" } }`, /fingerprint/],
  ['tracing: { endpoint: "http://a.test", headers: { Content-Length: 1 } }', /writes itself/],
  [policy('pathPrefix: /v2*'), /no wildcard/],
  [policy('pathPrefix: /users/{id}/'), /no wildcard or placeholder/],
  [policy('pathPrefix: a.test/v2'), /no host/],
  [rule('json: { "errors[*].code": x }'), /several values/],
  [rule('json: { error: { code: x } }'), /as in error.code/],
  [rule('text: #throttled'), /rules\[0\].text: .*put quotes/],
  [policy('headers:\n      X-Api-Key: #a8f3k2'), /^5 destinations\[0\].headers.X-Api-Key: .*comment; put quotes/],
  ['defaults:\n  headers:\n    X-Api-Key: #a8f3k2', /X-Api-Key: .*put quotes/],
  ['proxy:\n  token: &abc', /^2 proxy.token: .*anchor; put quotes/],
  ['admin:\n  token: #abc', /put quotes/],
  ['store:\n  encryptionKey: #abc', /put quotes/],
  ['store:\n  oldEncryptionKeys:\n    - #abc', /put quotes/],
  ['proxy:\n  token: {abc}', /put quotes/],
  ['proxy:\n  token: @abc', /put quotes/],
  ['proxy:\n  token: " "', /only white space/],
  ['defaults:\n  retry:\n    maxAttempts:3', /space after the colon/],
  ['defaults:\n  retry:\n    maxAttempts:3\n    maxDelay: 1s', /space after each key's colon/],
  ['defaults:\n  retry:\n    maxDelay: 1s\n    maxAttempts:3', /space after each key's colon/],
  ['defaults: { retry: { maxAttempts:3 } }', /space after the colon/],
  ['defaults:\n  retry:\n    maxAttempts = 3', /key: value/],
  ['defaults: { retry.maxAttempts: 3 }', /a dot does not nest/],
  ['defaults: { egress: {} }', /top level/],
  ['defaults:\n  retry:\n    - maxAttempts: 3', /remove the dashes/],
  [
    'apiVersion: v1\nkind: ConfigMap\nmetadata: { name: a }\ndata:\n  postern.yaml: |\n    log: {}',
    /ConfigMap, not the config/,
  ],
  ['```yaml\nlog: {}\n```', /^1 .*Markdown/],
  ['config: { log: {} }\nsidecar: {}', /values for the Helm chart/],
])('%j is refused, and the cause is named', async (text, cause) => {
  expect(await problemsOf(text)).toEqual([expect.stringMatching(cause)]);
});

test.each([
  ['proxy: { token: $PROXY_TOKEN }', /only \$\{NAME\} is expanded/],
  [policy('headers: { Authorization: Bearer $(TOKEN) }'), /is expanded/],
  ['admin: { token: /run/secrets/token }', /no file is read/],
  ['admin: { token: Bearer abc }', /the token alone/],
  ['admin: { token: “abc” }', /curly quotes/],
  ['admin: { token: \'"abc"\' }', /quotes that count/],
  ['admin: { token: "abc\\ndef" }', /line break/],
  ['admin: { token: "abc\\u200b" }', /invisible/],
  ['proxy: { listen: ":4780", token: abc }', /127.0.0.1 alone/],
  ['egress: { allowCidrs: [10.0.0.0] }', /no length/],
  ['dns: { hosts: { a.test: 10.0.0.1, A.test.: 10.0.0.2 } }', /listed twice/],
  ['dns: { hosts: { 10.0.0.1: 10.0.0.2 } }', /never looked up/],
  ['tracing: { endpoint: "http://otel.test:4317" }', /gRPC/],
  ['store: { url: "sqlite:~/p.db" }', /not expanded/],
  ['store: { url: "sqlite:p.db " }', /white space/],
  ['store: { url: "sqlite:/no/such/p.db" }\ndefaults: { delivery: { record: all } }', /does not exist/],
  ['defaults: { retry: { statuses: [501, 503] } }', /lists 501, but retry.except/],
  ['defaults: { idempotency: { from: "header:Postern-Key" } }', /never found/],
  ['defaults: { delivery: { orderBy: { header: Host } } }', /never found/],
  ['defaults: { tls: { pins: sha256/47DEQpj8HBSa+/TImW+5JCeuQeRkm5NMpJWZG3hSuFU= } }', /digest of no bytes/],
  ...['header:Authorization', 'header:X-Api-Key', 'header:Cookie', 'json:user.password'].map((source) => [
    `defaults: { tags: { who: "${source}" } }`,
    /tags.who: is taken from a credential/,
  ]),
  [policy('headers:\n      X-Api-Key:'), /^5 .*has no value/],
  [policy('headers: { Accept: a,b }'), /headers.…: .*a comma/],
  [policy('pathPrefix: /users/:id'), /no placeholder/],
  [rule('text: .*throttled.*'), /regular expression/],
  [rule('text: /throttled/i'), /regular expression/],
  ['defaults: { tags: { a: "header:X-Order-*" } }', /name one header/],
  ['defaults: { delivery: { orderBy: { header: "X-*" } } }', /name one header/],
  ['defaults: { tags: { a: "json:.id // .uuid" } }', /has a fallback/],
  [policy('headers: { Authorization: "authorization: Bearer abc" }'), /the value alone/],
  ['tracing: { endpoint: "http://a.test", headers: { Api-Key: "Api-Key: abc" } }', /the value alone/],
  ['tracing: { endpoint: "http://a.test", headers: { Content-Type: application/x-protobuf } }', /sent as JSON/],
  [rule('status: []'), /never matches/],
  [rule('status: 5xx\n        - { status: 503, text: a, maxAttempts: 1 }'), /rules\[1\]: can never match/],
  [
    `${policy('')}\n  - { name: b, hosts: b.test }\n  - { name: c, hosts: [a.test, "b.test:1"] }`,
    /"c" can never match/,
  ],
  ['defaults: { retry: { initialDelay: 2m, maxDelay: 5m } }', /ends before its first retry/],
])('%j loads, with a warning that names the cause', async (text, cause) => {
  expect(await warningsOf(text)).toEqual([expect.stringMatching(cause)]);
});

test.each([
  'log:\n  level: #debug\nproxy:\n  token: # not yet',
  'proxy: { token: $2b$10$abc, listen: 4780 }',
  'egress: { allowCidrs: [10.0.0.1/8, 10.0.1.0, "fd00::/8", "::", 10.0.0.0 - 10.0.0.9], denyHosts: "2130706433" }',
  'defaults: { tags: { a: "header:X-Account-Id", b: "header:Idempotency-Key", c: "json:session.id" } }',
  'defaults: { retry: { statuses: [500, 501], except: [500] } }',
  policy('headers: { If-Match: \'"v1"\', X-Path: /etc/a }'),
  policy('pathPrefix: /bot123:abc'),
  policy('headers: { User: "user:42" }'),
  rule('header: { Location: /thanks/ }'),
  `egress: { allowHosts: [a.test, "fd00::0"] }\ndefaults: { headers: { A: b } }\n${policy('headers: { a: , B: ~ }')}`,
  rule('text: "Try again later.*"'),
  `${policy('pathPrefix: /a/')}\n  - { name: b, hosts: a.test, pathPrefix: /a }\n  - { name: c, hosts: "*.test" }`,
])('%j was read rightly, and gets no warning', async (text) => {
  expect(await warningsOf(text)).toEqual([]);
});

test('an empty variable does not open allowHosts in silence', async () => {
  const warningsWith = (HOSTS) => warningsOf(`egress: { allowHosts: "\${HOSTS}" }`, { env: { HOSTS } });
  expect(await warningsWith('')).toEqual([expect.stringMatching(/allows every host; list some in HOSTS/)]);
  expect(await warningsWith('a.test')).toEqual([]);
});

test('~ switches off an inherited orderBy or tag', async () => {
  const defaults = 'defaults: { delivery: { orderBy: endpoint }, tags: { a: "json:a", b: "json:b" } }\n';
  const { destinations } = await load(defaults + policy('delivery: { orderBy: ~ }\n    tags: { a: ~ }'));
  const { delivery, tags } = destinations[0].policy;
  expect([delivery.orderBy, tags]).toEqual([undefined, [['b', { json: ['b'] }]]]);
});

test('a key, a batch and a rule are found by JSONPath, in a body of any depth or length', async () => {
  const rules = [{ status: 400, json: { 'errors[0].code': 'busy', ok: 'False', n: '1.0' }, maxAttempts: 2 }];
  const postern = await startOnFakeClock({
    defaults: { idempotency: { from: 'json:$.data.id' }, split: { array: '$.events' }, retry: { rules } },
  });
  const busy = { status: 400, body: '{"errors":[{"code":"busy"}],"ok":false,"n":1}' };
  const receiver = await startReceiver([busy, 413, 200]);
  const last = extent(20_000, 1_000_000);
  const deep = '['.repeat(300) + ']'.repeat(300);
  // A body that holds its key is never split, so the key comes in a call of its own.
  const body = `{"deep":${deep},"events":[${'1,'.repeat(last)}1]}`;
  const { status, headers } = await postern.call(receiver.url(), { body });
  expect([status, headers['postern-delivered-items']]).toEqual([200, `0-${last}`]);
  const counts = receiver.requests.map((request) => (request.body.length - request.body.lastIndexOf('[')) / 2 - 1);
  expect(counts).toEqual([last + 1, last + 1, last / 2 + 1, last / 2]);
  await postern.call(receiver.url(), { body: `${body.slice(0, -1)},"data":{"id":"k1"}}` });
  expect(receiver.requests.at(-1).headers['idempotency-key']).toBe('k1');
});

test.each([
  '{.data.id}',
  '{{ data.id }}',
  "'data.id'",
  '"data.id"',
  '#/data/id',
  'data/id',
  'data->id',
  "data ->> 'id'",
  'data?.id',
  '.data.id?',
])('the path %s finds a key and matches a rule', async (path) => {
  const rules = [{ status: 400, json: { [path]: 'busy' }, maxAttempts: 2 }];
  const postern = await startOnFakeClock({ defaults: { idempotency: { from: [`json:${path}`] }, retry: { rules } } });
  const receiver = await startReceiver([{ status: 400, body: '{"data":{"id":"busy"}}' }, 200]);
  const { status } = await postern.call(receiver.url(), { body: '{"data":{"id":"k1"}}' });
  expect([status, receiver.requests[0].headers['idempotency-key']]).toEqual([200, 'k1']);
});

test.each([
  ['a/b', { 'a/b': 'k1', a: { b: 'other' } }],
  ['{id}', { '{id}': 'k1', id: 'other' }],
  ['.a.ok?', { a: { 'ok?': 'k1', ok: 'other' } }],
])('a field that is really named as in %s comes first', async (path, body) => {
  const postern = await startOnFakeClock({ defaults: { idempotency: { from: [`json:${path}`] } } });
  const receiver = await startReceiver([200]);
  await postern.call(receiver.url(), { body: JSON.stringify(body) });
  expect(receiver.requests[0].headers['idempotency-key']).toBe('k1');
});

test("a credential's file that holds the whole header line gets a warning, which quotes none of it", async () => {
  const files = { token: 'Authorization: Bearer hunter2\n' };
  const warnings = await warningsOf(policy('headers: { Authorization: { file: token } }'), { files });
  expect(warnings).toEqual([expect.stringMatching(/the value alone/)]);
  expect(warnings.join()).not.toContain('hunter2');
});

import { expect, test } from 'vitest';
import { lines, load, notesOf, problemsOf, warningsOf } from '../load.ts';

const SECRET = `whsec_${Buffer.alloc(32, 1).toString('base64')}`;
const template = (content, headers) => `signing: { scheme: { content: "${content}", headers: { ${headers} } } }`;
const withKeys = (keys) => `signing: { scheme: { content: "{body}", headers: { X-Sig: "{signature}" }, ${keys} } }`;
const oauth2 = (url = 'https://id.example/t') =>
  `auth: { oauth2: { tokenUrl: "${url}", clientId: a, clientSecret: b } }`;
const inDestination = (settings) => `destinations: [{ name: a, hosts: [a.example], ${settings} }]`;

test.each([
  ['signing: { scheme: slack }', 'standard, stripe, github'],
  ['signing: { secrets: [] }', 'is empty'],
  ['signing: { secrets: [MARKER] }', 'whsec_'],
  ['signing: { scheme: stripe }, headers: { Stripe-Signature: x }', 'Postern writes itself'],
  [template('{timestamp}', 'X-Sig: "{timestamp},{signature}"'), 'lacks {body}'],
  [template('{url}{body}', 'X-Sig: "{signature}"'), 'unknown placeholder'],
  [template('{body}', 'X-Sig: "{signature}{body}"'), 'unknown placeholder'],
  [template('{body}', 'X-Sig: "{id}"'), 'lack {signature}'],
  [template('{timestamp}{body}', 'X-Sig: "{signature}"'), 'lack {timestamp}'],
  [template('{body}', 'Host: "{signature}"'), 'Postern writes itself'],
  [template('{body}', 'X-Retry-Id: "{signature}"'), 'Postern writes itself'],
  [template('{body}', 'X-Sig: "{signature}\\r\\nX: y"'), 'printable ASCII'],
  [template('{body}', 'X-Sig: {signature}'), 'scheme.headers.X-Sig: must be text in quotes'],
  [withKeys('hash: md5'), 'scheme.hash: must be one of sha256'],
  [withKeys('encoding: [hex]'), 'scheme.encoding: must be one of hex'],
  [withKeys('encodng: hex'), 'did you mean "encoding"'],
  ['signing: { scheme: { headers: { X-Sig: "{signature}" } } }', 'scheme.content: is missing'],
  ['signing: { scheme: { content: "{body}" } }', 'scheme.headers: must be a map'],
  ['signing: { scheme: { content: MARKER, headers: MARKER } }', 'scheme.headers: must be a map'],
  ['signing: { scheme: [stripe] }', 'standard, stripe, github'],
  ['auth: {}', 'auth: is empty'],
  [oauth2('id.example/token'), 'auth.oauth2.tokenUrl: must be an https:// URL'],
  [oauth2().replace(', clientSecret: b', ''), 'auth.oauth2.clientSecret: is missing'],
  ['notify: { events: [delivery.dead] }', 'notify.url: is missing'],
  [oauth2('https://a:MARKER@id.example/'), 'no user'],
  [`${oauth2()}, headers: { authorization: x }`, 'auth.oauth2 sets'],
  ['delivery: { answer: { status: 500 } }', '200 to 299'],
  ['delivery: { answer: { status: 204, body: ok } }', 'status 204'],
  ['delivery: { answer: { headers: { Content-Length: 1 } } }', 'Postern writes itself'],
  ['tls: { client: { cert: [] } }', 'cert'],
])('%s is refused', async (settings, says) => {
  const problems = (await problemsOf(inDestination(settings))).join('\n');
  expect(problems).toContain(says);
  expect(problems).not.toContain('MARKER');
});

test.each([
  [inDestination('signing: { secrets: [whsec_AA==] }'), 'fewer than 24 bytes'],
  [`defaults: { signing: { secrets: [${SECRET}] } }`, 'every host'],
  [`destinations: [{ name: a, hosts: ["*"], signing: { secrets: [${SECRET}] } }]`, 'every host'],
  [inDestination('signing: { scheme: github, secrets: [a, b] }'), 'only the first'],
  [inDestination('signing: { scheme: stripe }'), 'goes unsigned'],
  [inDestination('signing: { scheme: stripe, required: true, id: key }'), 'has no {id}'],
])('%s gets a note, and no warning', async (text, says) => {
  const { notes, warnings } = await load(text);
  expect([lines(notes), warnings]).toEqual([[expect.stringContaining(says)], []]);
});

test.each([
  inDestination(`signing: { secrets: [${SECRET}] }`),
  `defaults: { signing: { secrets: [${SECRET.replace('whsec', 'whsk')}] } }`,
  `{ egress: { allowHosts: [a.example] }, defaults: { signing: { secrets: [${SECRET}] } } }`,
  'defaults: { signing: { required: true } }',
  `defaults: { signing: { required: true, id: key } }\n${inDestination('signing: { scheme: stripe }')}`,
])('%s gets no note', async (text) => expect(await notesOf(text)).toEqual([]));

test('an empty auth is refused wherever it is, and ~ switches a token off', async () => {
  const inherited = `defaults: { ${oauth2()} }\n`;
  for (const text of ['defaults: { auth: {} }', inherited + inDestination('auth: {}')])
    expect(await problemsOf(text)).toEqual([expect.stringContaining('write auth: ~')]);
  for (const off of ['auth: ~', 'auth: { oauth2: ~ }'])
    expect(await problemsOf(inherited + inDestination(off))).toEqual([]);
});

test('a token for any URL gets a warning', async () => {
  expect(await warningsOf(`defaults: { ${oauth2()} }`)).toEqual([expect.stringContaining('any URL')]);
});

test.each([
  oauth2().replace('clientSecret: b', 'clientSecret: /run/secrets/client'),
  'signing: { scheme: stripe, secrets: [/run/secrets/stripe] }',
])('a path in place of the secret in %s gets a warning', async (settings) => {
  expect(await warningsOf(inDestination(settings))).toEqual([expect.stringContaining('no file is read')]);
});

// A marker is planted as a call's secret, a client secret and a token, and looked for wherever Postern writes.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { request } from '../../support/client.ts';
import { admin, deliveries } from '../../support/deliveries.ts';
import { runPostern, startPostern } from '../../support/postern.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';

const [SECRET, CLIENT, TOKEN] = ['whsec_MARKERsecretMARKERsecretMARKERse', 'MARKERclient', 'MARKERtoken'];
const seenBy = ({ requests }) => requests.map(({ url, rawHeaders, body }) => `${url} ${rawHeaders} ${body}`).join('\n');

test.each([
  ['an encrypted store', { encryptionKey: 'a-key-for-the-store-in-these-tests' }, ['sync', 'async', 'fallback']],
  ['a plain store', {}, ['sync']],
])('no secret or token shows, with %s', async (_, store, modes) => {
  const granted = { status: 200, body: JSON.stringify({ access_token: TOKEN }) };
  const quoting = { status: 400, body: JSON.stringify({ error: CLIENT, error_description: CLIENT }) };
  const issuer = await startReceiver([({ url }) => (url === '/token' ? granted : quoting)]);
  const [collector, stranger] = [await startReceiver([200], { tls: false }), await startReceiver()];
  const told = await startReceiver([({ url }) => ({ status: 404, body: `not found: ${url}` })]);
  const app = await startReceiver([200], { tls: false });
  const notify = { url: `http://127.0.0.1:${app.port}/`, events: ['delivery.delivered', 'delivery.dead'] };
  const steps = {
    '/ok': 200,
    '/quotes': { status: 403, body: `quoted: ${TOKEN}, ${SECRET}, ${SECRET.slice(6)}` },
    '/away': { status: 307, headers: { Location: stranger.url('/', 'a.hooks.test').replace('http', 'https') } },
    '/tells': { status: 307, headers: { Location: told.url(`/?t=${TOKEN}`).replace('http', 'https') } },
  };
  const receiver = await startReceiver([({ url }) => steps[url]]);
  const client = (path) => ({
    oauth2: {
      tokenUrl: issuer.url(path, 'other.test'),
      clientId: 'a',
      clientSecret: { file: 'client' },
      clientAuth: 'body',
    },
  });
  const config = {
    admin,
    store,
    log: { level: 'debug' },
    tracing: { endpoint: `http://127.0.0.1:${collector.port}` },
    defaults: {
      notify,
      redirects: { follow: 1 },
      retry: { maxAttempts: 1 },
      delivery: { record: 'all', schedule: ['10ms'] },
    },
    destinations: [
      { name: 'refused', hosts: ['hooks.test'], pathPrefix: '/refused', auth: client('/refuses') },
      { name: 'api', hosts: ['hooks.test', 'a.hooks.test'], auth: client('/token') },
    ],
  };
  const postern = await startPostern(config, { files: { client: CLIENT } });
  const paths = [...Object.keys(steps), '/refused'];
  const calls = modes.flatMap((mode) =>
    paths.map(async (path) => {
      const headers = { 'Postern-Signing-Secret': SECRET, 'Postern-Delivery': mode };
      const { rawHeaders, text, status } = await postern.call(receiver.url(path), { headers });
      // The receiver's own words reach the app unchanged.
      return `${rawHeaders} ${status === 403 || status === 404 ? '' : text}`;
    }),
  );
  const answers = await Promise.all(calls);
  const ended = await until(async () => {
    const all = [...(await deliveries(postern, 'delivered')), ...(await deliveries(postern, 'dead'))];
    return all.length === calls.length && all;
  });
  const get = (path) =>
    request(postern.adminPort, path, { method: 'GET', headers: { Authorization: `Bearer ${admin.token}` } });
  const shown = await Promise.all(ended.map(async ({ id }) => (await get(`/v1/deliveries/${id}?reveal=true`)).text));
  const metrics = (await postern.metrics()).text;
  const probe = await runPostern(['probe', '--json', receiver.url()], config, { files: { client: CLIENT } });
  if (modes.includes('async')) await until(() => seenBy(app).includes('token_unavailable'));
  await postern.stop();
  const files = readdirSync(postern.dir).filter((name) => name.startsWith('postern.db'));

  // Each place, with something that shows that it is the right one to search.
  for (const [text, proof] of [
    [answers.join(), 'token_unavailable'],
    [JSON.stringify(postern.logs) + postern.stderr(), 'token_unavailable'],
    [metrics, 'token_unavailable'],
    [seenBy(collector), 'token_unavailable'],
    [shown.join(), 'quoted: ***'],
    [shown.join(), 'not found: /?t=***'],
    [shown.join(), '/quotes'],
    [probe.stdout + probe.stderr, 'oauth2'],
    [files.map((name) => readFileSync(join(postern.dir, name), 'latin1')).join(), 'hooks.test'],
    ...(modes.includes('async') ? [[seenBy(app), 'delivery.dead']] : []),
    [seenBy(stranger), 'X-Retry-Attempt'],
    [seenBy(receiver).replaceAll(`Bearer ${TOKEN}`, 'the token'), 'the token'],
    [seenBy(issuer).replaceAll(`client_secret=${CLIENT}`, 'the secret'), 'the secret'],
  ])
    expect([proof, text.includes(proof), text.match(/.{0,80}MARKER/)?.[0]]).toEqual([proof, true, undefined]);
});

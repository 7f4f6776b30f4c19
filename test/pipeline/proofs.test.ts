import { expect, test } from 'vitest';
import { request } from '../support/client.ts';
import { runCommand } from '../support/command.ts';
import { startInProcess, startOnFakeClock } from '../support/in-process.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';

const dpop = { headers: { Authorization: 'DPoP token', DPoP: 'a.proof.jwt' } };
const form = (body: string) => ({ headers: { 'Content-Type': 'application/x-www-form-urlencoded' }, body });
const busy = { status: 503, headers: { 'X-Why': 'deploying' }, body: 'busy' };

test.each([
  ['DPoP', '/', dpop, 401],
  ['DPoP, at a token endpoint', '/', dpop, 400],
  ['OAuth 1', '/', { headers: { Authorization: 'OAuth oauth_consumer_key="k", oauth_nonce="n"' } }, 401],
  ['Digest', '/', { headers: { Authorization: 'Digest username="u", nonce="n", nc=00000001' } }, 401],
  ['Kerberos', '/', { headers: { Authorization: 'Negotiate YIIB' } }, 401],
  ['a signed nonce', '/', { headers: { 'Signature-Input': 'sig=("@method");nonce="n"' } }, 401],
  ['a nonce in a header', '/', { headers: { 'X-Signature-Nonce': 'n' } }, 400],
  ['a nonce in the query', '/?a=1&SignatureNonce=n', {}, 400],
  ['ACME', '/', { headers: { 'Content-Type': 'application/jose+json' } }, 400],
  ['a client assertion', '/', form('grant_type=client_credentials&client_assertion=a.b.c'), 401],
  ['an authorization code', '/', form('grant_type=authorization_code&code=c'), 400],
])(
  'the app gets the 503, and not the refusal of a proof that its retry used again: %s',
  async (_, path, call, refusal) => {
    const postern = await startOnFakeClock();
    const receiver = await startReceiver([busy, refusal]);
    expect(await postern.call(receiver.url(path), call)).toMatchObject({
      status: 503,
      text: 'busy',
      headers: { 'x-why': 'deploying', 'x-retry-attempts': '2' },
    });
    await until(async () => (await postern.metrics()).sum('buffered_bytes') === 0);
  },
);

test.each([
  ['a receiver that takes the proof again', dpop, [503, 429, 200], 200],
  ['a refusal of the first attempt', dpop, [401], 401],
  ['a refusal of something else', dpop, [503, 422], 422],
  ['a token that can be used again', { headers: { Authorization: 'Bearer nonce' } }, [503, 401], 401],
  ['a form that can be sent again', form('grant_type=client_credentials&note=nonce'), [503, 400], 400],
  ['a cut connection, after which the call may have arrived', dpop, ['reset', 401], 502],
  ['a 503 too large to keep', dpop, [{ status: 503, body: 'x'.repeat(200_000) }, 401], 503],
])('with %s, the app gets the right status', async (_, call, script, status) => {
  const postern = await startOnFakeClock();
  const receiver = await startReceiver(script);
  expect([(await postern.call(receiver.url(), call)).status, receiver.requests.length]).toEqual([
    status,
    script.length,
  ]);
});

test('a proof that never left is not spent, so its refusal is real', async () => {
  const postern = await startOnFakeClock();
  const gone = await startReceiver();
  await gone.close();
  const response = postern.send(gone.url(), dpop);
  await until(() => postern.waiting() === 1);
  await startReceiver([401], { port: gone.port });
  postern.clock.step();
  expect(await response).toMatchObject({ status: 401, headers: { 'x-retry-attempts': '2' } });
});

test('a call whose proof is spent is neither stored nor remembered, so its resend with a new proof goes', async () => {
  const postern = await startInProcess({ defaults: { delivery: { mode: 'fallback' }, idempotency: { dedupe: true } } });
  const receiver = await startReceiver([503, 401, 200]);
  const send = (proof) => postern.call(receiver.url(), { headers: { DPoP: proof, 'Idempotency-Key': 'k' } });
  expect([(await send('first')).status, (await send('second')).status]).toEqual([503, 200]);
});

test('a stored call is still retried, and the log warns once of its proof', async () => {
  const token = 'an-admin-token-for-tests';
  const postern = await startInProcess({
    admin: { token },
    defaults: { delivery: { mode: 'async', schedule: ['10ms'] } },
  });
  const receiver = await startReceiver([503, 200]);
  for (let i = 0; i < 2; i++) expect((await postern.call(receiver.url(), dpop)).status).toBe(202);
  const options = { method: 'GET', headers: { Authorization: `Bearer ${token}` } };
  await until(async () => (await request(postern.adminPort, '/v1/counts', options)).json.delivered === 2);
  await until(() => postern.logs.some(({ msg }) => msg === 'delivery delivered'));
  expect(postern.logs.filter(({ msg }) => msg.includes('single-use proof'))).toHaveLength(1);
});

test('a record puts the 503 that the app got under its own attempt, and a discard knows what was delivered', async () => {
  const config = { defaults: { delivery: { record: 'all' } } };
  const postern = await startInProcess(config);
  const receiver = await startReceiver([busy, 401, 200]);
  const [spent, delivered] = [await postern.call(receiver.url(), dpop), await postern.call(receiver.url())];
  await postern.stop();
  const run = (command, { headers }) =>
    runCommand(['deliveries', command, headers['x-retry-id']], config, { dir: postern.dir });
  expect((await run('show', spent)).stdout).toMatch(/2 .* 401\s+Start of the response to attempt 1\s+busy/);
  expect(await run('discard', delivered)).toMatchObject({
    stdout: 'Discarded 1 delivery.\n',
    stderr: expect.stringMatching(/ had been delivered\.\n$/),
  });
});

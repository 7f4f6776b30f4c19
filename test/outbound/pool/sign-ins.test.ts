import http from 'node:http';
import { describe, expect, test } from 'vitest';
import { onCleanup } from '../../support/cleanup.ts';
import { startInProcess, startOnFakeClock } from '../../support/in-process.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';

/** As IIS does: two steps on one connection sign it in, and whatever follows runs as that user. */
function signingIn({ socket, headers, url }) {
  if (url === '/old') return { status: 307, headers: { Location: '/hook' } };
  const [, step, user] = /^\w+ (hello|proof|ticket)-(\w+)$/.exec(headers.authorization ?? '') ?? [];
  if (step === 'hello') Object.assign(socket, { challenged: user, user: undefined });
  if (step === 'ticket' || (step === 'proof' && socket.challenged === user)) socket.user = user;
  return socket.user ? { status: 200, body: socket.user } : { status: 401, body: 'nobody' };
}

/** One connection of the app's. */
function caller(postern, url) {
  const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
  onCleanup(() => agent.destroy());
  const as = async (Authorization?: string, headers = {}) =>
    (await postern.call(url, { agent, headers: { ...headers, ...(Authorization && { Authorization }) } })).text;
  return { as, agent };
}

describe.each(['NTLM', 'Negotiate', 'ntlm'])('with %s', (scheme) => {
  test.each(['/hook', '/old'])('two callers sign in at %s at once, and a third stays nobody', async (path) => {
    const receiver = await startReceiver([signingIn]);
    const postern = await startOnFakeClock({ defaults: { redirects: { follow: 1 } } });
    const [ann, bob, third] = [1, 2, 3].map(() => caller(postern, receiver.url(path)));
    await ann.as(`${scheme} hello-ann`);
    await bob.as(`${scheme} hello-bob`);
    expect([await ann.as(`${scheme} proof-ann`), await bob.as(`${scheme} proof-bob`)]).toEqual(['ann', 'bob']);
    expect([await third.as(), await ann.as(), await bob.as()]).toEqual(['nobody', 'ann', 'bob']);
    ann.agent.destroy();
    await until(() => receiver.sockets.size === 2);
  });
});

describe('with de-duplication', () => {
  const KEY = { 'Idempotency-Key': 'same' };
  const defaults = { idempotency: { dedupe: true } };

  test("callers with the same key get their own responses, and each one's repeat is not sent", async () => {
    const receiver = await startReceiver([signingIn]);
    const postern = await startOnFakeClock({ defaults });
    const [ann, bob, third] = [1, 2, 3].map(() => caller(postern, receiver.url()));
    await ann.as('Negotiate ticket-ann');
    await bob.as('Negotiate ticket-bob');
    const users = [];
    for (const each of [ann, third, bob, ann, bob]) users.push(await each.as(undefined, KEY));
    expect([users, receiver.requests.length]).toEqual([['ann', 'nobody', 'bob', 'ann', 'bob'], 5]);
  });

  test("the first step of a sign-in, which is the same for all, reaches each caller's connection", async () => {
    const receiver = await startReceiver([signingIn]);
    const postern = await startOnFakeClock({ defaults });
    for (const each of [1, 2].map(() => caller(postern, receiver.url()))) await each.as('NTLM hello-any', KEY);
    expect(new Set(receiver.requests.map(({ socket }) => socket)).size).toBe(2);
  });

  test("a repeat on a new connection is still caught at another host, and under a destination's own sign-in", async () => {
    const [receiver, other] = [await startReceiver([signingIn]), await startReceiver([signingIn])];
    const own = { name: 'a', hosts: ['other.test'], headers: { Authorization: 'Negotiate ticket-shop' } };
    const postern = await startOnFakeClock({ defaults, destinations: [own] });
    for (const each of [1, 2].map(() => caller(postern, receiver.url()))) {
      await each.as('Negotiate ticket-ann');
      await postern.call(other.url('/own', 'other.test'), { agent: each.agent });
      for (const url of [other.url(), other.url('/own', 'other.test')])
        await postern.call(url, { agent: each.agent, headers: KEY });
    }
    expect(other.requests.filter(({ headers }) => headers['idempotency-key'] === 'same')).toHaveLength(2);
  });
});

test('a stored call neither runs as a caller, nor leaves its own sign-in to others', async () => {
  const users = [];
  const receiver = await startReceiver([(request) => users.push(signingIn(request).body) && 200]);
  const postern = await startInProcess({
    destinations: [{ name: 'a', hosts: ['hooks.test'], pathPrefix: '/stored', delivery: { mode: 'async' } }],
  });
  await caller(postern, receiver.url()).as('Negotiate ticket-ann');
  for (const headers of [{}, { Authorization: 'Negotiate ticket-bob' }, {}]) {
    const before = users.length;
    await postern.call(receiver.url('/stored'), { headers });
    await until(() => users.length > before);
  }
  await postern.call(receiver.url());
  expect(users).toEqual(['ann', 'nobody', 'bob', 'nobody', 'nobody']);
});

test("a destination's own sign-in serves no other destination", async () => {
  const receiver = await startReceiver([signingIn]);
  const headers = { Authorization: 'Negotiate ticket-ann' };
  const postern = await startOnFakeClock({
    destinations: [{ name: 'a', hosts: ['hooks.test'], pathPrefix: '/a', headers }],
  });
  const app = caller(postern, receiver.url('/a'));
  expect(await app.as()).toBe('ann');
  expect((await postern.call(receiver.url('/b'), { agent: app.agent })).text).toBe('nobody');
});

test("a redirect from another origin does not run as the app's user", async () => {
  const receiver = await startReceiver([signingIn]);
  const Location = receiver.url().replace('http:', 'https:');
  const stranger = await startReceiver([{ status: 307, headers: { Location } }]);
  const postern = await startOnFakeClock({ defaults: { redirects: { follow: 1 } } });
  const app = caller(postern, receiver.url());
  expect(await app.as('Negotiate ticket-ann')).toBe('ann');
  expect((await postern.call(stranger.url('/', 'other.test'), { agent: app.agent })).text).toBe('nobody');
  expect(await app.as()).toBe('ann');
});

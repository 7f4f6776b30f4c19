import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { createCa, createLeaf, defaultPki } from '../../support/certs.ts';
import { admin, deliveries } from '../../support/deliveries.ts';
import { startInProcess } from '../../support/in-process.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';

const to = (location: string, status = 307) => ({ status, headers: { Location: location } });
const secure = (receiver, path = '/new', host = 'other.test') => `https://${host}:${receiver.port}${path}`;
const follow = (hops: number, more = {}) => ({ defaults: { redirects: { follow: hops }, ...more } });
const ASYNC = { headers: { 'Postern-Delivery': 'async' }, body: 'event' };

describe('a stored call', () => {
  test('that is redirected is a dead letter that names the fix, and 303 is delivered', async () => {
    const receiver = await startReceiver([({ url }) => to('https://other.test/secret-path', Number(url.slice(1)))]);
    const postern = await startInProcess({ admin });
    for (const status of [300, 301, 302, 303, 307, 308]) await postern.call(receiver.url(`/${status}`), ASYNC);
    await until(async () => (await deliveries(postern, 'pending')).length === 0);
    const last = async (status) => (await deliveries(postern, status)).map((each) => each.last_attempt);
    expect((await last('delivered')).map(({ status }) => status)).toEqual([303]);
    const dead = (await last('dead')).sort((a, b) => a.status - b.status);
    expect(dead.map(({ status }) => status)).toEqual([300, 301, 302, 307, 308]);
    for (const { message } of dead.slice(1))
      expect(message).toMatch(/other\.test:443; .* set redirects\.follow.*accept: true/);
    expect([JSON.stringify(dead).includes('secret-path'), receiver.requests.length]).toEqual([false, 6]);
  });

  test('is followed, and a hop that fails is tried again on the schedule', async () => {
    const moved = await startReceiver([503, 200]);
    const old = await startReceiver([to(secure(moved), 301)]);
    const postern = await startInProcess({ admin, ...follow(1, { delivery: { schedule: ['10ms'] } }) });
    const { json } = await postern.call(old.url(), ASYNC);
    await until(async () => (await deliveries(postern, 'delivered')).length === 1);
    const seen = moved.requests.map(({ method, body, headers }) => [method, `${body}`, headers['x-retry-id']]);
    expect(seen).toEqual(Array(2).fill(['POST', 'event', json.retry_id]));
  });

  test('that is redirected to a denied host says so', async () => {
    const receiver = await startReceiver([() => to(secure(receiver))]);
    const postern = await startInProcess({ admin, ...follow(1), egress: { denyHosts: ['other.test'] } });
    await postern.call(receiver.url(), ASYNC);
    const dead = await until(async () => (await deliveries(postern, 'dead'))[0]);
    expect(dead.last_attempt.message).toMatch(/redirect to other\.test.*egress\.denyHosts/);
  });
});

describe('redirects.follow', () => {
  test('unset, a redirect goes to the app, and is not counted as delivered', async () => {
    const [receiver, postern] = [await startReceiver([to('/new', 302)]), await startInProcess()];
    expect(await postern.call(receiver.url())).toMatchObject({ status: 302, headers: { location: '/new' } });
    expect((await postern.metrics()).sum('calls_total', { outcome: 'rejected' })).toBe(1);
  });

  test('sends the same method, body, ids and credentials within an origin, and stops at 303', async () => {
    const receiver = await startReceiver([
      to('b?x=1', 301),
      to('/K\xc3\xb6ln', 302),
      503,
      to('/d/e', 308),
      to('f', 303),
    ]);
    const postern = await startInProcess(follow(5, { headers: { 'X-Injected': 'secret' } }));
    const response = await postern.call(receiver.url('/a/'), {
      method: 'PUT',
      body: 'event',
      headers: { Authorization: 'own' },
    });
    expect([response.status, response.headers.location]).toEqual([303, secure(receiver, '/d/f', 'hooks.test')]);
    expect(receiver.requests.map(({ url, headers }) => `${url} ${headers['x-retry-attempt']}`)).toEqual([
      '/a/ 1',
      '/a/b?x=1 1',
      '/K%C3%B6ln 1',
      '/K%C3%B6ln 2',
      '/d/e 2',
    ]);
    const same = { authorization: 'own', 'x-injected': 'secret', 'x-retry-id': response.headers['x-retry-id'] };
    for (const arrived of receiver.requests)
      expect(arrived).toMatchObject({ method: 'PUT', body: Buffer.from('event'), headers: same });
  });

  test('unset, a duplicate gets the redirect without being sent, since the receiver may have acted', async () => {
    const receiver = await startReceiver([to('/done', 302)]);
    const postern = await startInProcess({ defaults: { idempotency: { dedupe: true } } });
    for (let i = 0; i < 2; i++)
      expect((await postern.call(receiver.url(), { headers: { 'Idempotency-Key': 'k' } })).status).toBe(302);
    expect(receiver.requests).toHaveLength(1);
  });

  test('a loop ends at the limit', async () => {
    const [receiver, postern] = [await startReceiver([to('/again')]), await startInProcess(follow(2))];
    expect([(await postern.call(receiver.url())).status, receiver.requests.length]).toEqual([307, 3]);
  });

  test.each(['', 'ftp://other.test/', 'https://[bad/', 'https://other.test:0/'])(
    'Location %j is not followed',
    async (location) => {
      const [receiver, postern] = [await startReceiver([to(location)]), await startInProcess(follow(2))];
      expect([(await postern.call(receiver.url())).status, receiver.requests.length]).toEqual([307, 1]);
    },
  );

  test("another origin gets no secret: not the app's, the first destination's or its own", async () => {
    const first = await startReceiver([() => to(secure(second)), 200]);
    const second = await startReceiver([to(secure(first, '/back', 'hooks.test'))]);
    const signing = { secrets: [`whsec_${randomBytes(32).toString('base64')}`] };
    const postern = await startInProcess({
      ...follow(2, { headers: { 'X-Injected': 'secret' }, signing }),
      destinations: [{ name: 'other', hosts: ['other.test'], headers: { 'X-Other': 'secret' } }],
    });
    const secrets = { Authorization: 'secret', Cookie: 'secret', 'Verif-Hash': 'secret', 'X-Event-Token': 'secret' };
    const open = { 'content-type': 'text/plain', 'idempotency-key': 'k', 'x-github-event': 'push', 'x-retry-id': 'id' };
    expect((await postern.call(first.url(), { body: 'event', headers: { ...secrets, ...open } })).status).toBe(200);
    for (const { headers, rawHeaders, body } of [second.requests[0], first.requests[1]]) {
      expect([rawHeaders.includes('secret'), headers['webhook-signature'], `${body}`]).toEqual([
        false,
        undefined,
        'event',
      ]);
      expect(headers).toMatchObject(open);
    }
  });

  test('each hop is guarded and trusted afresh, never falls to cleartext, and borrows no identity', async () => {
    const { ca } = await defaultPki();
    const client = await createLeaf({ issuer: ca, usage: 'client' });
    const guarded = await startReceiver([200], { host: '127.0.0.2' });
    const untrusted = await startReceiver([200], { identity: await createLeaf({ issuer: await createCa() }) });
    const [clear, bank] = [await startReceiver([200], { tls: false }), await startReceiver()];
    const targets = [
      secure(guarded, '/', '127.0.0.2'),
      secure(untrusted),
      clear.url('/', 'a.hooks.test'),
      secure(bank, '/', 'b.hooks.test'),
    ];
    const receiver = await startReceiver(targets.map((target) => to(target)));
    const destinations = [
      { name: 'clear', hosts: ['a.hooks.test'], tls: { upgrade: false } },
      { name: 'bank', hosts: ['b.hooks.test'], tls: { client: { cert: 'client.pem' } } },
    ];
    const postern = await startInProcess(
      { ...follow(1), destinations, egress: { allowCidrs: ['127.0.0.1/32'] } },
      { files: { 'client.pem': client.cert + client.key } },
    );
    const statuses = [];
    for (const _ of targets) statuses.push((await postern.call(receiver.url())).status);
    expect(statuses).toEqual([403, 502, 307, 307]);
    expect([guarded, untrusted, clear, bank].flatMap(({ requests }) => requests)).toEqual([]);
  });
});

describe('through /to/', () => {
  async function locationFor(
    location: string,
    { config = {}, headers = {}, status = 302, mark = '', method = 'POST' } = {},
  ) {
    const [receiver, postern] = [await startReceiver([to(location, status)]), await startInProcess(config)];
    const response = await postern.call(`/to/hooks.test:${receiver.port}${mark}/a/b?q=1`, { headers, method });
    return response.headers.location
      ?.replace(`http://127.0.0.1:${postern.port}`, 'BASE')
      .replace(`:${receiver.port}`, ':PORT');
  }

  test.each([
    ['https://other.test/x?y=1#z', 'BASE/to/other.test/x?y=1#z'],
    ['http://other.test:8080', 'BASE/to/other.test:8080/'],
    ['//user:pw@other.test/x', 'BASE/to/other.test/x'],
    ['/x', 'BASE/to/hooks.test:PORT/x'],
    ['../../../metrics', 'BASE/to/hooks.test:PORT/metrics'],
    ['?q=2', 'BASE/to/hooks.test:PORT/a/b?q=2'],
    ['HTTP://0x7f.2\\x', 'BASE/to/127.0.0.2/x'],
    ['https://[::1]:8/', 'BASE/to/[::1]:8/'],
    ['https://b\xc3\xbccher.test/', 'BASE/to/xn--bcher-kva.test/'],
    ['ftp://other.test/', undefined],
    ['http://bad host/', undefined],
  ])('Location %j becomes %j', async (location, expected) => expect(await locationFor(location)).toBe(expected));

  test("a WebSocket's redirect is led back", async () => {
    const headers = { Connection: 'Upgrade', Upgrade: 'websocket' };
    expect(await locationFor('https://other.test/x', { headers, method: 'GET' })).toBe('BASE/to/other.test/x');
  });

  test('303 is led back too, and the Location of a 201 is data', async () => {
    expect(await locationFor('/x', { status: 303 })).toBe('BASE/to/hooks.test:PORT/x');
    expect(await locationFor('https://other.test/1', { status: 201 })).toBe('https://other.test/1');
  });

  test("the client's credentials are marked to stay behind, from the first hop abroad on", async () => {
    const headers = { Authorization: 'secret' };
    expect(await locationFor('/x', { headers })).toBe('BASE/to/hooks.test:PORT/x');
    expect(await locationFor('https://other.test/x', { headers })).toBe('BASE/to/other.test;bare/x');
    expect(await locationFor('/x', { headers, mark: ';bare' })).toBe('BASE/to/hooks.test:PORT;bare/x');
  });

  test.each(['ann:p%2Fw@', 'ann%3Ap%252Fw%40'])(
    'credentials in the URL as %s go on to the same origin only',
    async (userinfo) => {
      const receiver = await startReceiver([to('/end'), to('https://other.test/x')]);
      const postern = await startInProcess();
      const first = await postern.call(`/to/${userinfo}hooks.test:${receiver.port}/`);
      const second = await postern.call(new URL(first.headers.location).pathname);
      expect(receiver.requests.map(({ headers }) => headers.authorization)).toEqual(
        Array(2).fill(`Basic ${btoa('ann:p/w')}`),
      );
      expect(new URL(second.headers.location).pathname).toBe('/to/other.test/x');
    },
  );

  test("a call's signing secret signs for its own origin, and for no other", async () => {
    const moved = await startReceiver();
    const old = await startReceiver([to('/again'), to(secure(moved))]);
    const postern = await startInProcess();
    const headers = { 'Postern-Signing-Secret': `whsec_${randomBytes(32).toString('base64')}` };
    let path = `/to/hooks.test:${old.port}/`;
    for (let hop = 0; hop < 2; hop++) path = new URL((await postern.call(path, { headers })).headers.location).pathname;
    expect((await postern.call(path, { headers })).status).toBe(200);
    const signed = [...old.requests, ...moved.requests].map((request) => 'webhook-signature' in request.headers);
    expect(signed).toEqual([true, true, false]);
  });

  test('an https:// Location stays TLS where http:// is not upgraded, and marked credentials do stay behind', async () => {
    const moved = await startReceiver();
    const old = await startReceiver([to(secure(moved))], { tls: false });
    const postern = await startInProcess({ defaults: { tls: { upgrade: false } } });
    const headers = { Authorization: 'secret', Cookie: 'secret' };
    const { location } = (await postern.call(`/to/hooks.test:${old.port}/`, { headers })).headers;
    expect((await postern.call(new URL(location).pathname, { headers })).status).toBe(200);
    expect([moved.requests[0].url, moved.requests[0].rawHeaders.includes('secret')]).toEqual(['/new', false]);
  });
});

import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import {
  MAX_CACHED,
  MAX_PENDING,
  MAX_STALE_MS,
  MAX_TTL_MS,
  RECHECK_MS,
  Resolver,
  STALE_AFTER_MS,
} from '../../../src/outbound/dns/resolver.ts';
import { Failure } from '../../../src/wire/failure.ts';
import { startDnsServer } from '../../support/dns-server.ts';
import { extent } from '../../support/extent.ts';
import { FakeClock } from '../../support/fake-clock.ts';
import { startOnFakeClock } from '../../support/in-process.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';

const TIMEOUT = 5000;

async function setUp(answer, { ttl = 0, hosts = {}, maxCached = undefined } = {}) {
  const server = await startDnsServer(answer, { ttl });
  const clock = new FakeClock();
  const resolver = new Resolver(
    { hosts: new Map(Object.entries(hosts)), servers: [server.address] },
    clock,
    undefined,
    maxCached,
  );
  return {
    server,
    clock,
    resolver,
    resolve: (host = 'hooks.test', timeout = TIMEOUT) => resolver.resolve(host, timeout).catch((failure) => failure),
    asked: (host = 'hooks.test') => server.queries.filter(({ name, type }) => name === host && type === 'A').length,
  };
}

function gate() {
  let open: (value?) => void;
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  return { open, opened };
}

test('literals and dns.hosts need no query', async () => {
  const { resolve, server } = await setUp(() => 'SERVFAIL', { hosts: { 'hooks.test': ['::1', '127.0.0.2'] } });
  expect(await resolve('127.0.0.9')).toEqual(['127.0.0.9']);
  expect(await resolve('::1')).toEqual(['::1']);
  expect(await resolve('hooks.test')).toEqual(['127.0.0.2', '::1']);
  expect(await resolve('hooks.test.')).toEqual(['127.0.0.2', '::1']);
  expect(server.queries).toEqual([]);
});

test('families alternate, IPv4 first, and no timer is left', async () => {
  const { resolve, clock } = await setUp(() => ['fd00::1', 'fd00::2', '127.0.0.1', '127.0.0.2', '127.0.0.3']);
  expect(await resolve()).toEqual(['127.0.0.1', 'fd00::1', '127.0.0.2', 'fd00::2', '127.0.0.3']);
  expect(clock.timers.size).toBe(0);
});

describe('failures', () => {
  test.each([
    ['NXDOMAIN', 'has no address'],
    [[], 'has no address'],
    ['SERVFAIL', 'SERVFAIL'],
    ['REFUSED', 'refused'],
  ])('%j is a dns_error, and is not cached', async (first, cause) => {
    let answer = first;
    const { resolve } = await setUp(() => answer, { ttl: 60 });
    const failure = await resolve();
    expect(failure).toBeInstanceOf(Failure);
    expect(failure).toMatchObject({ code: 'dns_error', transient: true, sent: false });
    expect(failure.message).toMatch(new RegExp(`hooks.test.*${cause}.*dns.servers.*dns.hosts`));
    answer = ['127.0.0.1'];
    expect(await resolve()).toEqual(['127.0.0.1']);
  });

  test('silence is a dns_timeout, and the next call asks again', async () => {
    let answer = 'hang';
    const { resolve, clock, server } = await setUp(() => answer);
    const result = resolve();
    await until(() => server.queries.length >= 2);
    clock.advance(TIMEOUT);
    expect(await result).toMatchObject({ code: 'dns_timeout', message: expect.stringContaining('timeouts.connect') });
    answer = ['127.0.0.1'];
    expect(await resolve()).toEqual(['127.0.0.1']);
  });

  test.each(['', '.', 'a..test', 'a b.test', 'a\0.test', `${'a'.repeat(64)}.test`, `${'a.'.repeat(127)}test`])(
    '%j is refused without a query',
    async (host) => {
      const { resolve, server } = await setUp(() => ['127.0.0.1']);
      expect(await resolve(host)).toMatchObject({ code: 'dns_error' });
      expect(server.queries).toEqual([]);
    },
  );

  test.each(['SERVFAIL', 'REFUSED', 'hang'])('after %s from one server, the next is asked', async (fault) => {
    const servers = [await startDnsServer(() => fault), await startDnsServer(() => ['127.0.0.1'])];
    const resolver = new Resolver({ hosts: new Map(), servers: servers.map((s) => s.address) }, new FakeClock());
    expect(await resolver.resolve('hooks.test', TIMEOUT)).toEqual(['127.0.0.1']);
  });
});

describe.each([
  ['A', '127.0.0.1', 100],
  ['AAAA', '::1', 500],
])('when only %s is answered', (good, address, grace) => {
  const only = (fault) => (_, type) => (type === good ? [address] : fault);

  test.each(['SERVFAIL', 'NXDOMAIN'])('%s for the other family does not lose it', async (fault) => {
    expect(await (await setUp(only(fault))).resolve()).toEqual([address]);
  });

  test('silence for the other delays it briefly, and it is cached briefly', async () => {
    const { resolve, clock, asked } = await setUp(only('hang'), { ttl: 60 });
    for (const round of [1, 2]) {
      const result = resolve();
      // The deadline and the grace, and the second time, the wait before old addresses are used.
      await until(() => clock.timers.size === 1 + round);
      clock.advance(grace);
      expect(await result).toEqual([address]);
      expect(await resolve()).toEqual([address]);
      await until(() => asked() >= round);
      clock.advance(5000);
    }
  });

  test('a deadline that comes sooner still gets it', async () => {
    const { resolve, clock } = await setUp(only('hang'));
    const result = resolve('hooks.test', 20);
    await until(() => clock.timers.size === 2);
    clock.advance(20);
    expect(await result).toEqual([address]);
  });
});

describe('the cache', () => {
  test.each([
    [30, 30_000],
    [86_400, MAX_TTL_MS],
  ])('keeps an answer with a TTL of %i s for %i ms', async (ttl, kept) => {
    let address = '127.0.0.1';
    const { resolve, clock } = await setUp(() => [address], { ttl });
    await resolve();
    address = '127.0.0.2';
    clock.advance(kept - 1);
    expect(await resolve()).toEqual(['127.0.0.1']);
    clock.advance(1);
    expect(await resolve()).toEqual(['127.0.0.2']);
  });

  test.each([
    ['a TTL of 0', 0, () => {}],
    ['forget', 60, (resolver) => resolver.forget('hooks.test')],
  ])('is bypassed after %s', async (_, ttl, act) => {
    let address = '127.0.0.1';
    const { resolve, resolver } = await setUp(() => [address], { ttl });
    await resolve();
    address = '127.0.0.2';
    act(resolver);
    expect(await resolve()).toEqual(['127.0.0.2']);
  });

  test('drops its oldest name when full', async () => {
    expect(readFileSync('docs/reference/receivers.md', 'utf8')).toContain(
      `holds ${MAX_CACHED.toLocaleString('en')} names`,
    );
    let address = '127.0.0.1';
    const maxCached = extent(8, undefined);
    const { resolve } = await setUp(() => [address], { ttl: 60, maxCached });
    await resolve('first.test');
    await resolve('second.test');
    for (let index = 1; index < (maxCached ?? MAX_CACHED); index++) await resolve(`h${index}.test`);
    address = '127.0.0.2';
    expect(await resolve('second.test')).toEqual(['127.0.0.1']);
    expect(await resolve('first.test')).toEqual(['127.0.0.2']);
  });
});

describe('once the TTL has run out', () => {
  const OLD = ['127.0.0.1'];
  async function expired(ttl = 10) {
    const state = { answer: OLD };
    const dns = await setUp(() => state.answer, { ttl });
    await dns.resolve();
    dns.clock.advance(ttl * 1000);
    return Object.assign(state, dns);
  }

  test.each(['SERVFAIL', 'REFUSED'])('%s gives the last addresses, for a bounded time', async (fault) => {
    const dns = await expired();
    dns.answer = fault;
    expect(await dns.resolve()).toEqual(OLD);
    const asked = dns.asked();
    dns.clock.advance(RECHECK_MS - 1);
    expect([await dns.resolve(), dns.asked()]).toEqual([OLD, asked]);
    dns.resolver.forget('hooks.test');
    expect(await dns.resolve()).toEqual(OLD);
    expect(dns.asked()).toBeGreaterThan(asked);
    dns.clock.advance(MAX_STALE_MS - RECHECK_MS);
    expect(await dns.resolve()).toEqual(OLD);
    dns.clock.advance(1);
    expect(await dns.resolve()).toMatchObject({ code: 'dns_error' });
  });

  test.each([
    [TIMEOUT, STALE_AFTER_MS],
    [1000, 500],
  ])('with %i ms to connect, silence gives them after %i ms, and a late answer counts', async (timeout, wait) => {
    const [dns, { open, opened }] = [await expired(), gate()];
    dns.answer = opened;
    const result = dns.resolve('hooks.test', timeout);
    dns.clock.advance(wait);
    expect([await result, await dns.resolve()]).toEqual([OLD, OLD]);
    open(['127.0.0.2']);
    await until(async () => (await dns.resolve())[0] === '127.0.0.2');
    expect(dns.clock.timers.size).toBe(0);
  });

  test.each([
    ['A', ['127.0.0.1', '::2']],
    ['AAAA', ['127.0.0.2', '::1']],
  ])('a fault for %s alone keeps that family, for a bounded time', async (failing, mixed) => {
    let broken = false;
    const later = (type) => (type === failing ? 'SERVFAIL' : ['127.0.0.2', '::2']);
    const dns = await setUp((_, type) => (broken ? later(type) : ['127.0.0.1', '::1']), { ttl: 10 });
    await dns.resolve();
    broken = true;
    for (const ms of [10_000, MAX_STALE_MS - 1]) {
      dns.clock.advance(ms);
      expect(await dns.resolve()).toEqual(mixed);
    }
    dns.clock.advance(1);
    expect(await dns.resolve()).toEqual(mixed.filter((address) => address.endsWith('2')));
  });

  test('a call that needs a new connection is delivered though the name servers are silent', async () => {
    let answer = OLD;
    const server = await startDnsServer(() => answer, { ttl: 1 });
    const receiver = await startReceiver([{ status: 200, headers: { Connection: 'close' } }], { tls: false });
    const postern = await startOnFakeClock({
      dns: { servers: [server.address] },
      defaults: { tls: { upgrade: false } },
    });
    const url = receiver.url('/hook', 'flaky.test');
    expect((await postern.send(url)).status).toBe(200);
    answer = 'hang';
    postern.clock.advance(60_000);
    const asked = server.queries.length;
    const call = postern.send(url);
    await until(() => server.queries.length > asked);
    postern.clock.advance(STALE_AFTER_MS);
    expect([(await call).status, receiver.connections]).toEqual([200, 2]);
  });

  test.each([
    ['NXDOMAIN', 10],
    [[], 10],
    ['SERVFAIL', 0],
  ])('%j after a TTL of %i leaves nothing to fall back on', async (answer, ttl) => {
    const dns = await expired(ttl);
    for (dns.answer of [answer, 'SERVFAIL']) expect(await dns.resolve()).toMatchObject({ code: 'dns_error' });
  });
});

describe('concurrent look-ups', () => {
  test('of one name share a query', async () => {
    const { resolve, asked } = await setUp(() => ['127.0.0.1']);
    const results = await Promise.all(Array.from({ length: 50 }, () => resolve()));
    expect(results).toEqual(Array(50).fill(['127.0.0.1']));
    expect(asked()).toBe(1);
  });

  test('keep their own deadlines', async () => {
    const { open, opened } = gate();
    const { resolve, clock } = await setUp(() => opened);
    const [hasty, patient] = [resolve('hooks.test', 100), resolve()];
    clock.advance(100);
    expect(await hasty).toMatchObject({ code: 'dns_timeout' });
    open(['127.0.0.1']);
    expect(await patient).toEqual(['127.0.0.1']);
  });

  test('of slow names are bounded, and do not hold up a good one', async () => {
    const { resolve, clock } = await setUp((name) => (name === 'hooks.test' ? ['127.0.0.1'] : 'hang'));
    const slow = [];
    for (let index = 0; index < MAX_PENDING; index++) {
      slow.push(resolve(`slow${index}.test`));
      // Lets the server drain its socket, so that no datagram is dropped.
      await new Promise(setImmediate);
    }
    expect(await resolve()).toEqual(['127.0.0.1']);
    expect(await slow[0]).toMatchObject({ code: 'dns_error', message: expect.stringContaining('too many') });
    clock.advance(TIMEOUT);
    const rest = await Promise.all(slow.slice(1));
    expect(new Set(rest.map(({ code }) => code))).toEqual(new Set(['dns_timeout']));
    expect(clock.timers.size).toBe(0);
  });
});

import { once } from 'node:events';
import net from 'node:net';
import { expect, test } from 'vitest';
import { Attempt } from '../../src/outbound/attempt.ts';
import { WITHHELD } from '../../src/outbound/permit.ts';
import { Pools } from '../../src/outbound/pool/pools.ts';
import { onCleanup } from '../support/cleanup.ts';
import { FakeClock } from '../support/fake-clock.ts';
import { heldStep, startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';

const LIMIT_MS = 1000;
const ALLOWED = { prepare() {}, use: () => true };

/** Attempts on real connections, through undici. */
async function setUp() {
  const receiver = await startReceiver([200], { tls: false });
  const clock = new FakeClock();
  const sockets: net.Socket[] = [];
  async function dial() {
    sockets.push(net.connect(receiver.port, '127.0.0.1'));
    await once(sockets.at(-1), 'connect');
    return sockets.at(-1);
  }
  const pools = new Pools({ dial, reachedBy() {}, offersHttp2: () => false }, clock, 16_384);
  onCleanup(() => pools.retire());
  const policy = { maxConnections: 1, maxConnectionAge: 60_000, timeouts: { attempt: LIMIT_MS, total: LIMIT_MS } };
  const route = { poolKey: 'a', origin: 'hooks.test:80', policy };

  /** Resolves with the status or the failure, once the attempt has given its slot back. */
  const send = (permit) =>
    new Promise((resolve) => {
      let result: unknown;
      const hear = (heard) => {
        result = heard.code ? heard : heard.status;
        heard.collect?.(1024, () => {});
      };
      const attempt = new Attempt(
        route,
        pools,
        clock,
        { answered: hear, failed: hear },
        { release: () => resolve(result) },
      );
      attempt.permit = permit;
      attempt.start('POST', '/hook', ['Host', 'hooks.test'], Buffer.from('{}'), LIMIT_MS);
    });
  return { receiver, clock, sockets, send };
}

/** A permit that has to ask the store, which answers when the test says. */
function asking() {
  const { step, release } = heldStep();
  const permit = { asked: 0, answer: release, use: () => true, prepare: () => ++permit.asked && step() };
  return permit;
}

test.each([
  ['the store refuses it', 'new', { ...ALLOWED, prepare: async () => false }],
  ['the store refuses it', 'kept', { ...ALLOWED, prepare: async () => false }],
  ['it runs out just before the write', 'new', { ...ALLOWED, use: () => false }],
  ['it runs out just before the write', 'kept', { ...ALLOWED, use: () => false }],
])('no byte leaves without a permit, if %s on a %s connection', async (_, connection, permit) => {
  const { clock, sockets, send } = await setUp();
  if (connection === 'kept') await send(ALLOWED);
  const before = sockets[0]?.bytesWritten ?? 0;
  expect(await send(permit)).toBe(WITHHELD);
  // A connection that is given back unused is kept for a while.
  clock.advance(5000);
  await until(() => sockets[0].destroyed);
  expect(sockets.map(({ bytesWritten }) => bytesWritten)).toEqual([before]);
  expect(await send(ALLOWED)).toBe(200);
});

test("a wait for the store takes none of the attempt's time", async () => {
  const { clock, send } = await setUp();
  const permit = asking();
  const result = send(permit);
  await until(() => permit.asked);
  clock.advance(2 * LIMIT_MS);
  permit.answer(true);
  expect(await result).toBe(200);
});

test.each([
  ['new', { code: 'connection_terminated', sent: false }, 1],
  ['kept', 200, 2],
])('a %s connection that closes during that wait is noticed', async (connection, expected, asked) => {
  const { receiver, sockets, send } = await setUp();
  if (connection === 'kept') await send(ALLOWED);
  const permit = asking();
  const result = send(permit);
  await until(() => permit.asked && receiver.sockets.size > 0);
  for (const socket of receiver.sockets) socket.destroy();
  await until(() => !sockets[0].readable);
  permit.answer(true);
  expect([await result, permit.asked]).toMatchObject([expected, asked]);
});

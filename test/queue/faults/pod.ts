/** One process in the simulation: the real pipeline, gate and queue. Only its connections and its luck are played. */
import { Gate } from '../../../src/gate/gate.ts';
import { callFromApp } from '../../../src/pipeline/call/call.ts';
import { Pipeline } from '../../../src/pipeline/pipeline.ts';
import { createQueue } from '../../../src/queue/queue.ts';
import { createSender } from '../../../src/queue/sender.ts';
import { sqlStore } from '../../../src/queue/sql/sql-store.ts';
import { playedPools } from '../../gate/played.ts';
import { settingsFor } from '../samples.ts';

const OBSERVER = { attempted() {}, retrying() {}, retried() {}, waiting() {}, unrecorded() {} };
const CONNECT_MS = 5000;

export type Pod = ReturnType<typeof startPod>;

/** `world` has the time, the config, the database, the receiver and the choice of faults. */
export function startPod(world, name: string) {
  const { random, config } = world;
  const database = world.backend.connect();
  const logs = [];
  const state = { frozenUntil: 0, cutOffUntil: 0, dead: false };

  const clock = {
    now: () => world.clock.now(),
    wall: () => world.clock.wall(),
    soon: (action) => clock.after(0, action),
    cancel: (timer) => world.clock.cancel(timer?.inner),
    after(ms, action) {
      const ring = () => {
        if (state.dead) return;
        if (clock.now() < state.frozenUntil) timer.inner = world.clock.after(state.frozenUntil - clock.now(), ring);
        else action();
      };
      const timer = { inner: world.clock.after(ms, ring) };
      return timer;
    },
  };
  const wait = (ms: number) => new Promise((resolve) => clock.after(ms, resolve));
  const awake = () => (state.dead || clock.now() < state.frozenUntil ? wait(0) : undefined);

  async function transact(kind: string, mode, body) {
    await awake();
    if (clock.now() < state.cutOffUntil) {
      await wait(random() < 0.5 ? 0 : CONNECT_MS);
      throw new Error('the database cannot be reached');
    }
    world.statements[kind] = (world.statements[kind] ?? 0) + 1;
    return database.transact(mode, body, world.faultFor(name, kind, mode)).finally(awake);
  }
  // A store for each method, so that a transaction is known by the method that it serves.
  const storeFor = (kind) =>
    sqlStore({ transact: (mode, body) => transact(kind, mode, body), role: () => 'shared', close() {} }, 'default');
  const store = Object.fromEntries(Object.keys(storeFor('')).map((kind) => [kind, storeFor(kind)[kind]]));

  /** As a real one does, it asks whether the attempt is ready once it has dialled, and calls `onConnect` as it writes. */
  function take(borrower) {
    const { origin } = borrower.route;
    function play(request, wire) {
      if (!wire.connect()) return;
      const { status, headers = [], ms = 20, heard } = world.receive(name, origin, request);
      clock.after(ms, () => {
        if (wire.isOpen()) heard();
        wire.answer(status, headers);
      });
    }
    const ready = () => new Promise((resolve) => clock.after(world.dialMs(origin), resolve));
    playedPools(play).take({ use: (connection) => borrower.use({ ...connection, ready }) });
  }
  const pools = { ...playedPools(), dialer: { refusalWithoutDns() {} }, take };

  const delivered = (call) => queue.delivered(call.route.origin, call.path);
  const dependencies = { clock, random, gate: new Gate(clock, random), observer: OBSERVER, delivered };
  const pipeline = new Pipeline(dependencies, async () => queue);
  const note = (fields, message) => logs.push(message ?? fields);
  const queue = createQueue({
    settings: settingsFor('postgres://played'),
    store,
    sender: createSender(() => ({ config, pools }), pipeline.send, dependencies),
    clock,
    random,
    log: { debug() {}, info: note, warn: note, error: note },
  });

  /** Resolves with the app's answer, which a process that is killed never gives. */
  async function call(host: string, retryId: string, { key = '', body = '{}' } = {}) {
    await awake();
    const route = config.router.route('https', `${host}.test`, '/hook');
    const headers = ['X-Retry-Id', retryId, 'X-Call', retryId, 'X-Key', key];
    const head = { route, pools, method: 'POST', path: '/hook', headers, retryId, mode: route.policy.delivery.mode };
    const result = await new Promise((settle) => pipeline.accept(callFromApp(head, Buffer.from(body)), { settle }));
    const id = result.status === 202 ? JSON.parse(result.body.toString()).id : undefined;
    return { status: result.status, id, message: result.message };
  }

  return { name, state, logs, call, records: queue.records, record: queue.record };
}

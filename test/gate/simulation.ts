/** The real attempt loop and gate, on a fake clock, against a model of a receiver. Only the connection is played. */
import { Gate } from '../../src/gate/gate.ts';
import { Stopper } from '../../src/pipeline/call/stopper.ts';
import { Retries } from '../../src/pipeline/retries.ts';
import { Failure } from '../../src/wire/failure.ts';
import { FakeClock, seededRandom } from '../support/fake-clock.ts';
import { heartbeats } from './heartbeats.ts';
import { playedPools } from './played.ts';
import { hash, type Receiver } from './receivers.ts';

const [SECOND, MINUTE, HOUR] = [1000, 60_000, 3_600_000];

/** A test holds these to the schema's own. */
export const DEFAULTS = {
  name: 'default',
  pacing: true,
  breaker: { failures: 10, hints: 'confirmed' },
  delivery: {
    record: 'none',
    schedule: [5 * SECOND, 5 * MINUTE, 30 * MINUTE, ...[2, 5, 10, 14, 20, 24].map((hours) => hours * HOUR)],
  },
  maxConnections: 256,
  timeouts: { attempt: 15_000, total: 30_000 },
  retry: {
    maxAttempts: 5,
    initialDelay: 500,
    multiplier: 2,
    maxDelay: 30_000,
    jitter: { min: 0.5, max: 1.5, plus: 0 },
    statuses: new Set([429, 500, 503, 504]),
    except: new Set(),
    rules: [],
    unsafe: 'always',
  },
  credentials: [],
  replaced: new Set(),
  tags: [],
  idHeader: 'X-Retry-Id',
  idHeaderLower: 'x-retry-id',
};

/** A plain retry loop. */
export const PLAIN = { pacing: false, breaker: { failures: 0, hints: 'confirmed' } };

export const OBSERVER = { attempted() {}, retrying() {}, retried() {}, waiting() {} };

/** What the sync and the stored simulation share: the time, the route, and the way to the receiver. */
export function stage(receiver: Receiver, { roundTripMs = 20, seed = 1, luck = 0, policy = {} }) {
  const clock = new FakeClock();
  const random = seededRandom(Math.imul(seed + luck, 0x9e3779b1));
  const route = { policy: { ...DEFAULTS, ...policy }, origin: 'host:443' };
  const oneWay = (draw: number) => (roundTripMs / 2) * (0.8 + 0.4 * draw);
  /** Each call has jitter of its own, so that two runs differ only by what the gate does. */
  const jitterOf = (call: number) => seededRandom(2 ** 32 * hash(seed, luck, call));
  const attempts = new Map<number, number>();
  /** When each request reached the receiver. */
  const requests = [];

  function send({ path, headers }, wire) {
    const call = Number(headers[headers.indexOf('X-Retry-Id') + 1]);
    const attempt = (attempts.get(call) ?? 0) + 1;
    attempts.set(call, attempt);
    clock.after(oneWay(hash(seed, luck, call, attempt, 0)), () => {
      const now = clock.now();
      const draw = (salt) => hash(seed, call, attempt, salt);
      const { status, ms = 0, retryAfter } = receiver({ now, path, call, attempt, draw });
      requests.push(now);
      if (status !== 'refused') wire.connect();
      if (ms === Number.POSITIVE_INFINITY) return;
      clock.after(ms + oneWay(hash(seed, luck, call, attempt, 1)), () => {
        if (status === 'refused') wire.fail(new Failure('connection_refused', status));
        else if (status === 'reset') wire.fail(new Failure('connection_terminated', status, { sent: true }));
        else wire.answer(status, retryAfter ? ['Retry-After', `${retryAfter}`] : []);
      });
    });
  }
  return { clock, random, jitterOf, route, pools: playedPools(send), requests };
}

/** Runs `start` for each call, at its time. */
export function offer(clock: FakeClock, starts: number[], start: (index: number) => void, index = 0) {
  if (index === starts.length) return;
  clock.after(starts[index] - clock.now(), () => {
    start(index);
    offer(clock, starts, start, index + 1);
  });
}

/** Calls start at the times in `starts`, and take turns among the sidecars. With `fleet`, those share a database. */
export function simulate(receiver: Receiver, starts: number[], options = {}) {
  const { sidecars = 1, podOf = (index) => index % sidecars, path = () => '/hook', headers = () => [] } = options;
  const { clock, random, jitterOf, route, pools, requests } = stage(receiver, options);
  const gates = Array.from({ length: sidecars }, () => new Gate(clock, random));
  const calls = [];
  if (options.fleet) heartbeats(clock, gates, () => calls.length === starts.length, options.databaseIsUp);
  offer(clock, starts, (index) => {
    const sidecar = podOf(index);
    const request = { method: 'POST', path: path(index), headers: ['X-Retry-Id', `${index}`, ...headers(index)] };
    const fresh = { body: Buffer.alloc(0), mode: 'sync', earlierAttempts: 0, stopper: new Stopper() };
    const from = clock.now();
    const settle = ({ status }, { outcome, attempts }) =>
      calls.push({ index, sidecar, status, attempts, from, at: clock.now(), delivered: outcome === 'delivered' });
    const dependencies = { clock, random: jitterOf(index), gate: gates[sidecar], observer: OBSERVER };
    const deadline = from + route.policy.timeouts.total;
    new Retries({ route, pools, ...request, ...fresh }, deadline, { settle }, dependencies).start();
  });
  for (let steps = 0; clock.step(); steps++) {
    if (steps > 200 * starts.length + 10_000 * sidecars) throw new Error('the timers never end');
    options.watch?.(clock, gates);
  }

  const delivered = calls.filter((call) => call.delivered);
  const shares = gates.map((_, sidecar) => delivered.filter((call) => call.sidecar === sidecar).length);
  return {
    calls,
    gates,
    requests,
    share: delivered.length / starts.length,
    /** Requests for each call that was sent at all. */
    load: requests.length / calls.filter(({ attempts }) => attempts > 0).length,
    /** Calls delivered a second, between two times in seconds. */
    rate: (from: number, to: number) =>
      delivered.filter(({ at }) => at >= from * 1000 && at < to * 1000).length / (to - from),
    /** Jain's index of what each sidecar delivered: 1 is even, and 0.1 is one of ten having it all. */
    fairness: delivered.length ** 2 / (sidecars * shares.reduce((sum, each) => sum + each ** 2, 0)),
  };
}

/** The simulation for stored calls: the real queue and its worker in front of the same attempt loop and gate. */
import { Gate } from '../../src/gate/gate.ts';
import { Retries } from '../../src/pipeline/retries.ts';
import { createQueue } from '../../src/queue/queue.ts';
import { createSender } from '../../src/queue/sender.ts';
import { settingsFor, submission } from '../queue/samples.ts';
import { heartbeats } from './heartbeats.ts';
import { memoryStore } from './memory-store.ts';
import type { Receiver } from './receivers.ts';
import { OBSERVER, offer, stage } from './simulation.ts';

/** A stored call is retried for days, so one that is still pending this long after the last began counts as undelivered. */
export const HORIZON_MS = 60_000;
const QUIET_LOG = { debug() {}, info() {}, warn() {}, error() {} };

/** `options.store` makes the store, given the clock. */
export async function simulateStored(receiver: Receiver, starts: number[], options = {}) {
  const { sidecars = 1, path = () => '/hook', headers = () => [], store: makeStore = memoryStore } = options;
  const { clock, random, route, pools, requests } = stage(receiver, options);
  const gates = Array.from({ length: sidecars }, () => new Gate(clock, random));
  if (options.fleet) heartbeats(clock, gates, () => false);
  for (const gate of gates) gate.bookings = options.bookings?.(clock, () => stirs++);
  const calls = starts.map((from, index) => ({ index, from, attempts: 0, delivered: false }));
  /** Counts whatever may have left a promise to run. */
  let stirs = 0;

  const sendFrom = (pod, dependencies) => (call, caller) => {
    const settle = (result, summary) => {
      const record = calls[Number(call.retryId)];
      record.attempts += summary.attempts;
      if (summary.outcome === 'delivered') {
        Object.assign(record, { delivered: true, at: clock.now() });
        queues[pod].delivered(route.origin, call.path);
      }
      stirs++;
      caller.settle(result, summary);
    };
    // The played connection doesn't wait for the store's word, which here would take no time. test/queue/faults has that.
    new Retries(
      { ...call, permit: undefined },
      clock.now() + route.policy.timeouts.total,
      { settle },
      dependencies,
    ).start();
  };
  const generation = { config: { router: { route: () => route }, tracing: undefined }, pools };
  const real = await makeStore(clock);
  const stirring =
    (action) =>
    (...args) => {
      stirs++;
      return action(...args);
    };
  const queues = gates.map((gate, pod) => {
    const dependencies = { clock, random, gate, observer: OBSERVER };
    return createQueue({
      settings: settingsFor('postgres://unused'),
      store: Object.fromEntries(Object.entries(real).map(([name, method]) => [name, stirring(method)])),
      sender: createSender(() => generation, sendFrom(pod, dependencies), dependencies),
      clock: {
        ...Object.fromEntries(['now', 'wall', 'cancel'].map((name) => [name, clock[name].bind(clock)])),
        after: (ms, action) => clock.after(ms, stirring(action)),
      },
      random,
      log: QUIET_LOG,
    });
  });
  const accept = (index) => {
    const envelope = { path: path(index), retryId: `${index}`, headers: ['X-Retry-Id', `${index}`, ...headers(index)] };
    void queues[index % sidecars].accept(submission({ host: 'host', envelope }));
  };
  offer(clock, starts, stirring(accept));

  const end = starts.at(-1) + HORIZON_MS;
  let rested = -1;
  do {
    // The calls of a burst come in one turn of the event loop.
    while (clock.step(clock.now()));
    while (rested !== stirs) {
      rested = stirs;
      for (let turn = 0; turn < 3; turn++) await new Promise(setImmediate);
    }
  } while (clock.step(end));
  await real.close();
  return {
    calls,
    requests,
    gate: gates[0],
    share: calls.filter(({ delivered }) => delivered).length / starts.length,
  };
}

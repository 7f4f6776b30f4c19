/** As much of a store as the worker needs to send, in memory, since thousands of runs on SQLite would take an hour. */
import { endpointOfLane } from '../../src/queue/store/lane-name.ts';
import { PROBE_CANDIDATES } from '../../src/queue/store/store.ts';

const nothing = (result?) => async () => result;

/** How many of a lane's rows are due by `time`. */
function countDue(lane, time) {
  let [low, high] = [0, lane.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (lane[middle].dueAt <= time) low = middle + 1;
    else high = middle;
  }
  return low;
}

export function memoryStore(clock) {
  const rows = new Map();
  /** By lane, and in order of their due times. */
  const waiting = new Map<string, object[]>();
  const now = () => Math.floor(clock.now());

  function put(row, dueAt) {
    if (!waiting.has(row.lane)) waiting.set(row.lane, []);
    const lane = waiting.get(row.lane);
    row.dueAt = dueAt;
    lane.splice(countDue(lane, dueAt), 0, row);
  }
  function take(row) {
    const lane = waiting.get(row.lane);
    lane.splice(lane.indexOf(row), 1);
    if (lane.length === 0) waiting.delete(row.lane);
  }
  const headOf = (lane) => (waiting.has(lane) ? [{ lane, dueInMs: waiting.get(lane)[0].dueAt - now() }] : []);

  return {
    insert: async (deliveries) =>
      deliveries.map(({ parts, delayMs, ...delivery }) => {
        const row = Object.assign(delivery, { firstPart: parts[0], tags: null, step: 0, since: now() });
        rows.set(row.id, row);
        put(row, now() + delayMs);
        return { kind: 'stored', id: row.id, retryId: row.retryId };
      }),
    pauseChanges: async () => ({ now: now(), serial: 0, changed: [] }),
    lanes: async (after, limit) =>
      [...waiting.keys()]
        .filter((lane) => lane > after)
        .sort()
        .slice(0, limit)
        .flatMap(headOf),
    async claim(wants) {
      const claimed = wants.flatMap(({ lane, count, probe }) => {
        const queued = waiting.get(lane) ?? [];
        const due = countDue(queued, now());
        const taken = Math.min(count, due);
        const latest = () => queued.slice(Math.max(0, due - PROBE_CANDIDATES), due).reverse();
        return (probe ? latest().sort((a, b) => a.attempts - b.attempts || (a.id < b.id ? 1 : -1)) : queued)
          .slice(0, taken)
          .map((row) => {
            take(row);
            const note = row.step > 0 && row.note?.step === row.step ? row.note : undefined;
            const plannedInMs = note ? note.plannedAt - now() : 0;
            return { token: 'token', ageMs: now() - row.since, plannedInMs, early: note?.early ?? 0, ...row };
          });
      });
      return { claimed, heads: wants.flatMap(({ lane }) => headOf(lane)) };
    },
    async settle(settlements) {
      for (const { id, status, delayMs, step, attempts, history, wait } of settlements) {
        const row = Object.assign(rows.get(id), { step, attempts, history });
        if (status !== 'pending') continue;
        put(row, delayMs === null ? row.dueAt : now() + Math.ceil(delayMs));
        if (wait)
          row.note = { step, plannedAt: row.dueAt, failedAt: now(), notBefore: now() + wait.atLeastMs, ...wait };
      }
      return { ids: settlements.map(({ id }) => id), heads: [] };
    },
    async hasten(successes) {
      const latest = new Map();
      for (const { host, endpoint, agoMs } of successes)
        for (const key of [host, endpoint]) latest.set(key, Math.max(latest.get(key) ?? 0, now() - agoMs));
      const heads = [];
      for (const row of [...waiting.values()].flat()) {
        const { note } = row;
        if (!note || !(note.failedAt <= latest.get(note.awaits))) continue;
        note.awaits = null;
        if (note.step !== row.step || row.dueAt <= Math.max(now(), note.notBefore)) continue;
        note.early = Math.max(note.early + 1, latest.has(endpointOfLane(row.lane).endpoint) ? 2 : 1);
        take(row);
        put(row, note.notBefore);
        heads.push({ lane: row.lane, dueInMs: row.dueAt - now() });
      }
      return { heads, more: false };
    },
    counts: nothing({ pending: 0, delivered: 0, dead: 0, oldestPendingAgeMs: 0 }),
    renew: async (leases) => leases.map(() => 'held'),
    recover: nothing(true),
    strays: nothing({ strays: [], next: '' }),
    unindexed: nothing({ found: [], next: '' }),
    index: nothing('done'),
    mendSequences: nothing(''),
    prune: nothing(false),
    census: nothing({ state: 'exact', hosts: [] }),
    ...Object.fromEntries(['unclaim', 'foldCounts', 'recount', 'close'].map((name) => [name, nothing()])),
  };
}

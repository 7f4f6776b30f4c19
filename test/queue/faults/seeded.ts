/** One seeded run: calls, faults of every kind, an operator, and afterwards a list of the promises that were broken. */
import type { Fault } from './backends.ts';
import { createWorld, type Request } from './world.ts';

const SECOND = 1000;
const BUSY_MS = 150 * SECOND;
const HOSTS = ['plain', 'ordered', 'ordered', 'limited', 'split', 'within', 'within', 'recorded'];
export const RESULTS = ['succeeds', 'fails', 'stalls', 'loses its reply'] as const;

/** Each begins a row of the table in docs/reference/deliveries.md. */
export const CAUSES = {
  unanswered: 'An attempt got no response',
  killed: 'A process ended',
  cutOff: 'A process was frozen',
  replayed: 'It was replayed',
};

interface Call {
  readonly name: string;
  readonly host: string;
  readonly key: string;
  readonly items: number[];
  answer?: { status: number; id?: string; message?: string };
  /** When a replay was asked for, and when that was answered. */
  readonly replays: Array<{ from: number; to: number }>;
  discard?: { answeredAt?: number; tooLate?: boolean };
}

/** `tally` counts the results injected, by the store's method, across runs. The rarest goes first. */
export async function runSeed(makeBackend, seed: number, tally: Record<string, number[]> = {}) {
  const calls: Call[] = [];
  /** What befell one process alone. An outage of the database is no excuse, and is not here. */
  const troubles: Array<{ pod: string; cause: string; from: number; to: number }> = [];
  const stalledAt = new Map<string, number>();
  const world = await createWorld(makeBackend, { answer, dialMs, faultFor }, seed);
  const { clock, random, requests } = world;
  const pick = (list) => list[Math.floor(random() * list.length)];
  const between = (least: number, most: number) => Math.round((least + random() * (most - least)) * SECOND);
  const living = () => world.pods.filter(({ state }) => !state.dead);

  function busy() {
    return clock.now() < BUSY_MS;
  }

  function dialMs() {
    return busy() && random() < 0.2 ? between(0.1, 6) : 0;
  }

  function answer({ host, path, items }: Request) {
    const draw = busy() ? random() : 1;
    const ms = busy() && random() < 0.4 ? between(0.5, 5) : 20;
    if (items.length > 1) return { status: 413, ms };
    if (draw < 0.1) return { status: 503, ms };
    if (draw < 0.14) return { status: 429, headers: ['Retry-After', `${pick([2, 10, 28])}`], ms };
    if (draw < 0.16) return { status: 400, ms };
    if (draw < 0.18) return { status: 200, ms: 60 * SECOND };
    const redirects = path === '/hook' && (host === 'ordered' || host === 'within');
    return redirects && draw < 0.5 ? { status: 307, headers: ['Location', '/moved'], ms } : { status: 200, ms };
  }

  function faultFor(pod: string, kind: string): Fault | undefined {
    if (!busy()) return undefined;
    tally[kind] ??= RESULTS.map(() => 0);
    const counts = tally[kind];
    const rarest = counts.indexOf(Math.min(...counts));
    const routine = kind === 'counts' || kind === 'lanes' || kind === 'foldCounts';
    let result = counts[rarest] === 0 ? rarest : random() < (routine ? 0.01 : 0.15) ? pick([1, 2, 3]) : 0;
    // Two stalls running can cost a process its leases, which is the same as being cut off.
    const stalls = `${pod} ${kind === 'renew' || kind === 'recover' || kind === 'settle' ? 'leases' : kind}`;
    if (result === 2 && clock.now() < (stalledAt.get(stalls) ?? -1e9) + 30 * SECOND) result = 0;
    counts[result]++;
    if (result !== 2) return [undefined, { end: 'fail' }, undefined, { end: 'lose' }][result] as Fault;
    stalledAt.set(stalls, clock.now());
    return { [pick(['beforeMs', 'afterMs'])]: between(1, 9), end: pick([undefined, undefined, 'fail', 'lose']) };
  }

  /** As an app must, it waits for the answer to one ordered call before it makes the next. */
  const awaited = new Map<string, { dead: boolean }>();
  function makeCall() {
    const [host, pod] = [pick(HOSTS), pick(living())];
    const key = `${host} ${pick(['a', 'b', 'c'])}`;
    if (awaited.get(key)?.dead === false) return;
    const items = host === 'split' ? [0, 1, 2] : [0];
    const call: Call = { name: `call-${calls.length}`, host, key, items, replays: [] };
    calls.push(call);
    if (host === 'ordered' || host === 'limited') awaited.set(key, pod.state);
    void pod.call(host, call.name, { key, body: JSON.stringify({ items }) }).then((given) => {
      call.answer = given;
      awaited.delete(key);
    });
  }

  function operate() {
    const call = pick(calls.filter((each) => each.answer?.id && !each.discard).slice(-6));
    if (!call) return;
    const { records } = pick(living());
    const ids = [call.answer.id];
    if (random() < 0.3) {
      const replay = { from: clock.now(), to: Number.POSITIVE_INFINITY };
      call.replays.push(replay);
      void records
        .change('replay', ids)
        .catch(() => {})
        .then(() => Object.assign(replay, { to: clock.now() }));
      return;
    }
    call.discard = {};
    const tooLate = () => Object.assign(call.discard, { tooLate: true });
    records.change('discard', ids, undefined, false, tooLate).then(
      () => Object.assign(call.discard, { answeredAt: clock.now() }),
      () => {},
    );
  }

  function makeTrouble() {
    const pod = pick(living());
    const [from, to] = [clock.now(), clock.now() + between(22, 45)];
    const kind = pick(['outage', 'outage', 'frozenUntil', 'frozenUntil', 'cutOffUntil', 'kill']);
    if (kind === 'outage')
      for (const { state } of living()) state.cutOffUntil = Math.max(state.cutOffUntil, to + between(0, 5));
    else if (kind === 'kill') {
      pod.state.dead = true;
      troubles.push({ pod: pod.name, cause: CAUSES.killed, from, to: from });
      world.start();
    } else {
      pod.state[kind] = Math.max(pod.state[kind], to);
      troubles.push({ pod: pod.name, cause: CAUSES.cutOff, from, to });
    }
  }

  for (let count = 0; count < 3; count++) world.start();
  for (let at = 0; at < BUSY_MS; at += between(0, 1.5)) clock.after(at, makeCall);
  for (let at = 0; at < BUSY_MS; at += between(0, 6)) clock.after(at, operate);
  for (let at = between(22, 40); at < BUSY_MS; at += between(25, 70)) clock.after(at, makeTrouble);
  await world.pass(BUSY_MS + 55 * SECOND);
  for (let rounds = 0; rounds < 60 && (await world.store.counts()).pending > 0; rounds++) await world.pass(10 * SECOND);
  const rows = await world.store.list({}, undefined, 1000);
  const counts = await world.store.counts();
  for (const { state } of world.pods) state.dead = true;

  function causeOf(call: Call, first: Request, again: Request) {
    if (!first.heard) return CAUSES.unanswered;
    if (call.replays.some(({ from, to }) => from <= again.at && to >= first.at)) return CAUSES.replayed;
    return troubles.find(({ pod, from, to }) => pod === first.pod && from <= again.at && to >= first.at)?.cause;
  }

  const broken: string[] = [];
  const causes = new Set<string>();
  for (const call of calls) {
    const { name, answer: given, discard } = call;
    const own = requests.filter((request) => request.call === name);
    const taken = (item: number) => own.filter(({ status, items }) => status === 200 && items.includes(item));
    const stored = rows.filter(({ retryId }) => retryId === name);
    const [row] = stored;
    if (stored.length > 1) broken.push(`stored twice: ${name}`);
    if (row?.status === 'pending' || (given?.id && !discard && !row)) broken.push(`lost: ${name}`);
    if (row?.status === 'dead' && !row.recorded && !own.some(({ status }) => status === 400))
      broken.push(`dead without cause: ${name}`);
    if (row?.status === 'delivered' && call.items.some((item) => taken(item).length === 0))
      broken.push(`said to have arrived: ${name}`);
    if (row && !row.recorded && given?.status === 503 && !/may have been stored/.test(given.message))
      broken.push(`stored, though refused: ${name}`);
    if (own.some(({ at }) => at > discard?.answeredAt)) broken.push(`sent after its discard: ${name}`);
    if (discard?.answeredAt && !discard.tooLate && own.some(({ status }) => status === 200))
      broken.push(`arrived, and its discard did not say so: ${name}`);
    for (const arrivals of call.items.map(taken))
      for (const [index, again] of arrivals.slice(1).entries()) {
        const cause = causeOf(call, arrivals[index], again);
        if (cause) causes.add(cause);
        else broken.push(`repeated without cause: ${name}`);
      }
  }
  const latest = new Map<string, number>();
  for (const request of requests) {
    const index = calls.findIndex(({ name }) => name === request.call);
    const { host, key, answer: given, replays } = calls[index];
    if ((host !== 'ordered' && host !== 'limited') || !given?.id || replays.some(({ from }) => from <= request.at))
      continue;
    if (index < latest.get(key)) broken.push(`out of order: ${request.call}`);
    else latest.set(key, index);
  }
  for (const status of ['pending', 'delivered', 'dead'])
    if (counts[status] !== rows.filter((row) => row.status === status).length) broken.push(`miscounted: ${status}`);
  return { broken: [...new Set(broken)], causes, calls, requests, troubles, rows };
}

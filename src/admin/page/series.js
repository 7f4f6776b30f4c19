// Turns the running totals of each reading into what happened between readings, and keeps one minute of that.

export const WINDOW_MS = 60_000;
/** Readings come every two seconds, and sooner only when the operator moves about. */
const MAX_STEPS = 120;

const NOTHING = { calls: 0, succeeded: 0, retries: 0, counts: [] };

export const keyOf = ({ destination, host }) => `${destination} ${host}`;

const totalsOf = ({ calls, succeeded, retries, latency }) => ({ calls, succeeded, retries, counts: latency.counts });

function combine(a, b, sign) {
  const length = Math.max(a.counts.length, b.counts.length);
  return {
    calls: a.calls + sign * b.calls,
    succeeded: a.succeeded + sign * b.succeeded,
    retries: a.retries + sign * b.retries,
    counts: Array.from({ length }, (_, index) => (a.counts[index] ?? 0) + sign * (b.counts[index] ?? 0)),
  };
}

const sum = (list) => list.reduce((total, each) => combine(total, each, 1), NOTHING);

/** Interpolates within a bucket, as Prometheus does. The last count is of calls above the top bound. */
export function quantile(share, counts, bounds) {
  let rank = share * counts.reduce((total, each) => total + each, 0);
  if (rank === 0) return null;
  for (const [index, bound] of bounds.entries()) {
    const lower = bounds[index - 1] ?? 0;
    if (rank <= counts[index]) return lower + ((bound - lower) * rank) / counts[index];
    rank -= counts[index];
  }
  return bounds.at(-1);
}

export class Series {
  #at;
  #totals = new Map();
  #bounds = [];
  /** Oldest first. Each has only the hosts that did something. */
  #steps = [];

  add({ at, hosts }) {
    const [from, to] = [this.#at, Date.parse(at)];
    const totals = new Map(hosts.map((host) => [keyOf(host), totalsOf(host)]));
    const changes = [...totals].map(([key, now]) => [key, combine(now, this.#totals.get(key) ?? NOTHING, -1)]);
    // Totals fall only when Postern has restarted, and then the differences mean nothing.
    const restarted = changes.some(([, { calls, retries }]) => calls < 0 || retries < 0);
    if (restarted || to < from) this.#steps = [];
    else if (to === from) return;
    else if (from !== undefined) {
      const active = new Map(changes.filter(([, { calls, retries }]) => calls > 0 || retries > 0));
      this.#steps.push({ from, to, hosts: active, all: sum([...active.values()]) });
    }
    this.#steps = this.#steps.filter((step) => step.from >= to - WINDOW_MS).slice(-MAX_STEPS);
    this.#at = to;
    this.#totals = totals;
    this.#bounds = hosts[0]?.latency.bounds_ms ?? [];
  }

  isActive(key) {
    return this.#steps.some((step) => step.hosts.has(key));
  }

  /**
   * One host's figures, or without a key those of all together: since Postern started, over the window, and for each
   * step in it. A step's `left` and `right` place it in the window, from 0 to 1.
   */
  of(key) {
    const figures = (totals, ms) => ({
      ...totals,
      rate: ms > 0 ? (totals.calls * 1000) / ms : null,
      retryRate: ms > 0 ? (totals.retries * 1000) / ms : null,
      p95: quantile(0.95, totals.counts, this.#bounds),
    });
    const place = (time) => 1 - (this.#at - time) / WINDOW_MS;
    const steps = this.#steps.map(({ from, to, hosts, all }) => ({
      ...figures(key === undefined ? all : (hosts.get(key) ?? NOTHING), to - from),
      left: place(from),
      right: place(to),
    }));
    return {
      ever: figures(key === undefined ? sum([...this.#totals.values()]) : this.#totals.get(key), 0),
      recent: figures(sum(steps), steps.length > 0 ? this.#at - this.#steps[0].from : 0),
      steps,
    };
  }
}

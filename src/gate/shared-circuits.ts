import type { Clock, Timer } from '../base/clock.ts';
import type { Circuits, Scope, ScopedCircuit } from './circuits.ts';
import type { FleetExchange, MemberReport } from './fleet.ts';
import { type CircuitReport, decode, type Encoded, encode } from './report.ts';

type Entry = [scope: Scope, host: string, key: string, report: Encoded];

/** Raise it when a field changes its meaning. Processes ignore reports in another version, and so act apart. */
const VERSION = 1;
const MAX_REPORT_BYTES = 15_000;
/** A member that has been silent for this long is left out, and without a heartbeat for this long a process is alone. */
const STALE_MS = 2500;
/** An older failure is no reason to make a circuit. */
const NEWS_MS = 55_000;

/** Tells the fleet about this process's circuits, and tells each circuit what the fleet knows. */
export class SharedCircuits implements FleetExchange {
  readonly #circuits: Circuits;
  readonly #clock: Clock;
  /** Those that other processes reported at the last heartbeat. */
  #shared = new Set<ScopedCircuit>();
  #stale: Timer | undefined;

  constructor(circuits: Circuits, clock: Clock) {
    this.#circuits = circuits;
    this.#clock = clock;
  }

  onNews(listener: () => void): void {
    this.#circuits.onNews = listener;
  }

  /** There is room for a few dozen, so those with the most at stake come first. */
  report(): unknown {
    const now = this.#clock.now();
    const stake = (circuit: ScopedCircuit): number => circuit.waiting + Number(circuit.health !== 'healthy');
    const used = this.#circuits.all().filter((circuit) => circuit.waiting > 0 || circuit.used);
    const entries: Entry[] = [];
    let bytes = 0;
    for (const circuit of used.sort((a, b) => stake(b) - stake(a) || b.failedAt - a.failedAt)) {
      const entry: Entry = [circuit.scope, circuit.host, circuit.key, encode(circuit.report(), now)];
      bytes += JSON.stringify(entry).length + 1;
      if (bytes > MAX_REPORT_BYTES) break;
      entries.push(entry);
    }
    return entries.length > 0 ? { version: VERSION, entries } : undefined;
  }

  hear(others: readonly MemberReport[]): void {
    const now = this.#clock.now();
    const heard = new Map([...this.#shared].map((circuit) => [circuit, new Map<string, CircuitReport>()]));
    for (const { member, ageMs, report } of others) {
      const { version, entries } = (report ?? {}) as { version?: number; entries: Entry[] };
      if (version !== VERSION || ageMs > STALE_MS) continue;
      for (const [scope, host, key, fields] of entries) {
        const each = decode(fields, now - ageMs);
        // One that has seen no failure only adds its counts. Otherwise two processes would keep a circuit alive for ever.
        if (!this.#circuits.at(scope, key) && now - (each.failedAt ?? Number.NEGATIVE_INFINITY) > NEWS_MS) continue;
        const circuit = this.#circuits.ensure(scope, host, key);
        heard.set(circuit, (heard.get(circuit) ?? new Map()).set(member, each));
      }
    }
    this.#shared = new Set();
    for (const [circuit, reports] of heard) {
      circuit.hear(reports);
      if (reports.size > 0) this.#shared.add(circuit);
      if (reports.size > 0 && circuit.waiting > 0) this.#circuits.onNews();
    }
    this.#clock.cancel(this.#stale);
    if (this.#shared.size > 0) this.#stale = this.#clock.after(STALE_MS, () => this.hear([]));
  }
}

import type { Clock, Random } from '../base/clock.ts';
import type { Policy } from '../config/policy/policy.ts';
import { MAX_HINT_MS } from './breaker.ts';
import { Circuit, type Health } from './circuit.ts';
import type { Latency } from './latency.ts';
import type { Pushback } from './trial.ts';

/** Narrowest first, which is the order that a call passes them in. */
export const SCOPES = ['account', 'endpoint', 'host'] as const;
export type Scope = (typeof SCOPES)[number];

/** A call's key in each scope. Two are digests, so they are worked out only once something has gone wrong at the host. */
export type Keys = Readonly<Record<Scope, string>>;

/** What a failed attempt may be down to: this caller's use of the endpoint, the endpoint, or the host. */
export type Blame = 'throttled' | 'endpoint-failure' | 'host-failure';

/** An attempt that has been sent. */
export interface Reporter extends Keys {
  readonly hostLatency: Latency;
  /** Whether its call has been tried before. */
  readonly retry: boolean;
  /** What `Circuit.sent` gave it, or 0 if the circuit is newer than that. */
  serialAt(circuit: Circuit): number;
}

export interface FailedAttempt {
  readonly blame: Blame;
  readonly status: number | undefined;
  readonly ms: number;
  readonly hintMs: number | undefined;
  /** When the call's attempt before this one failed. */
  readonly previousAt: number;
  /** The call's id, if it is stored. */
  readonly storedId?: string | undefined;
}

/** Of each scope. One with calls waiting is never dropped, and `limits.maxCalls` bounds those. */
const MAX_CIRCUITS = 5000;
/** However low `breaker.failures` is, fewer dead paths than this say nothing about a host's other tenants. */
const MIN_FAILED_PARTS = 5;
/** For how long failures in different parts suggest a limit that they share. */
const SHARED_MS = 10_000;
/** Once one of a host's hints has proved false, those up to so many times as long bind only their own calls for a while. */
const FALSE_HINT = { times: 2, ms: 60_000 };

/** The narrower place that a failure came from, and when that had last failed. */
interface Part {
  readonly key: string;
  readonly failedAt: number;
}

/** A circuit, and what is known of the narrower ones under it. */
export class ScopedCircuit extends Circuit {
  host = '';
  scope: Scope = 'host';
  key = '';
  #lastPart: string | undefined;
  /** When a part last failed that was not the one before, and when one last failed for the first time. */
  #sharedAt = Number.NEGATIVE_INFINITY;
  #spreadAt = Number.NEGATIVE_INFINITY;
  #falseHint = { ms: 0, at: Number.NEGATIVE_INFINITY };

  noteFalseHint(ms: number, now: number): void {
    this.#falseHint = { ms, at: now };
  }

  doubts(hintMs: number, now: number): boolean {
    const { ms, at } = this.#falseHint;
    return now < at + FALSE_HINT.ms && Math.min(hintMs, MAX_HINT_MS) <= FALSE_HINT.times * ms;
  }

  /** Whether its failures are confined to parts that are known. */
  isContained(now: number): boolean {
    return this.#lastPart !== undefined && now >= this.#spreadAt + SHARED_MS;
  }

  /** Says whether the failure may come from a limit on the whole, and not on that part alone. */
  noteFailureIn(part: Part | undefined, now: number): boolean {
    if (part && part.key !== (this.#lastPart ?? part.key)) this.#sharedAt = now;
    if (!part || part.failedAt === Number.NEGATIVE_INFINITY) this.#spreadAt = now;
    this.#lastPart = part?.key;
    return !part || now < this.#sharedAt + SHARED_MS;
  }
}

function pushbackOf({ blame, status, hintMs }: FailedAttempt): Pushback {
  if (blame === 'throttled') return hintMs === undefined ? 'throttled' : 'hinted';
  return status === 503 ? 'unavailable' : 'failed';
}

export function worse(one: Health | undefined, other: Health | undefined): Health {
  return one === 'held' || other === 'held' ? 'held' : one === 'paced' || other === 'paced' ? 'paced' : 'healthy';
}

/**
 * The circuits of all hosts, endpoints and accounts. One exists only for a while after a failure. A failure counts
 * against the narrowest scope that could explain it, and against a wider one only as far as different parts of that fail.
 */
export class Circuits {
  readonly #circuits: Record<Scope, Map<string, ScopedCircuit>> = {
    account: new Map(),
    endpoint: new Map(),
    host: new Map(),
  };
  /** How many circuits each host has. */
  readonly #troubled = new Map<string, number>();
  /** Called when the rest of the fleet should soon hear of a circuit. */
  onNews: () => void = () => {};
  readonly #clock: Clock;
  readonly #random: Random;

  constructor(clock: Clock, random: Random) {
    this.#clock = clock;
    this.#random = random;
  }

  get size(): number {
    return this.all().length + this.#troubled.size;
  }

  /** The host and health of each circuit that is not healthy. */
  troubles(): { readonly host: string; readonly health: Health }[] {
    return this.all().filter(({ health }) => health !== 'healthy');
  }

  /** False for a host with no recent failure, whose calls need look no further. */
  knows(host: string): boolean {
    return this.#troubled.has(host);
  }

  at(scope: Scope, key: string): Circuit | undefined {
    return this.#circuits[scope].get(key);
  }

  of(call: Keys, scope: Scope): Circuit | undefined {
    return this.#circuits[scope].size > 0 ? this.at(scope, call[scope]) : undefined;
  }

  /** A tenant that has not failed is spared its neighbours' pace, unless the failures are still spreading. */
  spares(call: Keys, scope: Scope): boolean {
    const circuit = this.of(call, scope) as ScopedCircuit;
    const narrower = SCOPES[SCOPES.indexOf(scope) - 1];
    if (circuit.open || !narrower || !circuit.isContained(this.#clock.now())) return false;
    return call[narrower] !== call[scope] && !this.of(call, narrower);
  }

  succeeded(call: Reporter, ms: number): void {
    const now = this.#clock.now();
    for (const scope of SCOPES) {
      const circuit = this.of(call, scope);
      if (!circuit) continue;
      if (circuit.open) this.onNews();
      const falseMs = circuit.breaker.hintBeliedBy(now - ms);
      if (falseMs !== undefined) this.#circuits.host.get(call.host)?.noteFalseHint(falseMs, now);
      circuit.succeeded(ms, this.spares(call, scope) ? undefined : call.serialAt(circuit), call.retry);
    }
  }

  failed(call: Reporter, attempt: FailedAttempt, policy: Pick<Policy, 'breaker' | 'pacing' | 'timeouts'>): void {
    const { breaker, pacing, timeouts } = policy;
    const now = this.#clock.now();
    const { blame, ms, hintMs } = attempt;
    // A longer hint ends its call, so there is no retry to leave time for.
    const setbackMs = ms + (hintMs !== undefined && hintMs < timeouts.total ? hintMs : 0);
    const own = blame === 'host-failure' ? 'host' : call.account === call.endpoint ? 'endpoint' : 'account';
    const blamed = blame === 'endpoint-failure' ? 'endpoint' : own;
    let paces = pacing && blame !== 'host-failure';
    let part: Part | undefined;
    const doubted = breaker.hints !== 'always' && this.#circuits.host.get(call.host)?.doubts(hintMs ?? 0, now);
    for (const scope of SCOPES.slice(SCOPES.indexOf(own))) {
      const circuit = this.ensure(scope, call.host, call[scope]);
      const { failedAt } = circuit;
      const shared = circuit.noteFailureIn(part, now);
      // The blamed scope counts calls that fail in a row, and a wider one counts parts. A hint speaks for one account.
      const byPart = part && scope !== blamed ? part : undefined;
      const counts = scope === blamed || part || hintMs !== undefined;
      const strike = {
        attempt: call,
        sentAt: now - ms,
        previousAt: byPart ? byPart.failedAt : attempt.previousAt,
        storedId: attempt.storedId,
        threshold: counts && breaker.failures > 0 ? Math.max(breaker.failures, byPart ? MIN_FAILED_PARTS : 0) : 0,
        hintMs: part || doubted ? undefined : hintMs,
        distinct: !byPart && !call.retry,
      };
      const load = {
        serial: call.serialAt(circuit),
        pushback: pushbackOf(attempt),
        retry: call.retry,
        hostLatency: call.hostLatency,
      };
      circuit.failed(strike, paces && shared ? load : undefined, setbackMs);
      if (strike.hintMs !== undefined && breaker.hints === 'always') circuit.silence(strike.hintMs);
      // A part that is down has a fault of its own.
      paces &&= !circuit.open;
      part = { key: call[scope], failedAt };
      if (circuit.health !== 'healthy' || failedAt > circuit.breaker.succeededAt) this.onNews();
    }
  }

  all(): ScopedCircuit[] {
    return SCOPES.flatMap((scope) => [...this.#circuits[scope].values()]);
  }

  ensure(scope: Scope, host: string, key: string): ScopedCircuit {
    const circuits = this.#circuits[scope];
    const known = circuits.get(key);
    if (known) return known;
    if (circuits.size >= MAX_CIRCUITS) {
      for (const oldest of circuits.values()) {
        if (oldest.waiting > 0) continue;
        oldest.dispose();
        break;
      }
    }
    return this.#create(scope, host, key);
  }

  #create(scope: Scope, host: string, key: string): ScopedCircuit {
    const count = (change: number): void => {
      const total = (this.#troubled.get(host) ?? 0) + change;
      if (total > 0) this.#troubled.set(host, total);
      else this.#troubled.delete(host);
    };
    const circuit = new ScopedCircuit(this.#clock, this.#random, () => this.#circuits[scope].delete(key) && count(-1));
    Object.assign(circuit, { host, scope, key });
    count(1);
    this.#circuits[scope].set(key, circuit);
    return circuit;
  }
}

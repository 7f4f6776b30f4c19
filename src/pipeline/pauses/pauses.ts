import type { Clock } from '../../base/clock.ts';
import { LinkedList } from '../../base/linked-list.ts';
import type { Route } from '../../config/policy/router.ts';
import { endpointKey } from '../../gate/keys.ts';
import { Failure } from '../../wire/failure.ts';
import { bracketed } from '../../wire/host-port.ts';
import { pauseId, TARGETS } from './targets.ts';

/** Someone may resume at any moment, and some clients sleep for as long as they are told. */
const RETRY_AFTER_MS = 30_000;

export const PAUSE_KINDS = ['paused', 'disabled'] as const;
export type PauseKind = (typeof PAUSE_KINDS)[number];

/** A target's latest pause, which may have ended. Times are on the monotonic clock. */
export interface KnownPause {
  readonly id: string;
  readonly target: string;
  readonly kind: PauseKind;
  readonly host: string | null;
  readonly since: number;
  /** Infinity until it is resumed. */
  readonly until: number;
  /** How long the target's earlier pauses lasted. */
  readonly earlierMs: number;
}

/** A call that is waiting for its next attempt. */
export interface PauseWaiter {
  pausesChanged(): void;
}

/** The id of the pause or disabled endpoint that a result is due to, if it is. */
export function pauseBehind(result: unknown): string | undefined {
  return result instanceof Failure ? (result.details.pause as string | undefined) : undefined;
}

function wideTargets(origin: string, destination: string): string[] {
  const name = origin.slice(0, origin.lastIndexOf(':'));
  return [TARGETS.host(name), TARGETS.host(origin), TARGETS.destination(destination)];
}

/** This process's copy of what is paused and disabled. The queue keeps it up to date, so that no call asks the store. */
export class Pauses {
  readonly waiters = new LinkedList<PauseWaiter>();
  /** Rises with each change. A call that was let through need not ask again until then. */
  version = 0;
  /** Gives a promise while the copy can't be trusted, as after a start. That never rejects, and settles in bounded time. */
  catchUp: (() => Promise<void> | undefined) | undefined;
  readonly #clock: Clock;
  readonly #paused = new Map<string, KnownPause>();
  /** Each id's host. */
  readonly #disabled = new Map<string, string>();
  /** The hosts that have a paused URL, or a disabled one. Only calls to these are hashed. */
  #pausedHosts = new Set<string | null>();
  #disabledHosts = new Set<string>();
  /** When the last pause ends. */
  #until = Number.NEGATIVE_INFINITY;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** With `whole`, they replace all that was known. */
  learn(news: Iterable<KnownPause>, whole: boolean): void {
    if (whole) for (const known of [this.#paused, this.#disabled]) known.clear();
    for (const pause of news) {
      if (pause.kind === 'paused') this.#paused.set(pause.target, pause);
      else if (pause.until === Number.POSITIVE_INFINITY) this.#disabled.set(pause.id, pause.host as string);
      else this.#disabled.delete(pause.id);
    }
    const paused = [...this.#paused.values()];
    this.#until = Math.max(...paused.map(({ until }) => until));
    this.#pausedHosts = new Set(paused.flatMap(({ target, host }) => (target.startsWith('host ') ? [] : [host])));
    this.#disabledHosts = new Set(this.#disabled.values());
    this.version++;
    for (const waiter of this.waiters.values()) waiter.pausesChanged();
  }

  /** How many it has in memory, those that have ended included. */
  get size(): number {
    return this.#paused.size + this.#disabled.size;
  }

  counts(): Record<PauseKind, number> {
    const now = this.#clock.now();
    return {
      paused: [...this.#paused.values()].filter(({ until }) => until > now).length,
      disabled: this.#disabled.size,
    };
  }

  /** Why a request may not go now. A tunnel has no `path`. */
  refusal(route: Route, path?: string): Failure | undefined {
    const disabled = path === undefined ? undefined : this.ifDisabled(route.origin, path);
    if (disabled || !this.#anyPaused) return disabled;
    const now = this.#clock.now();
    const pause = this.#covering(route.origin, route.policy.name, path).find(({ until }) => until > now);
    if (!pause) return undefined;
    const { id } = pause;
    const message = `this call to ${route.origin} is paused; "postern pauses" says why, and "postern resume ${id}" lets it go`;
    const retryAfterMs = Math.min(pause.until - now, RETRY_AFTER_MS);
    return new Failure('destination_paused', message, { retryAfterMs, details: { pause: id } });
  }

  isDisabled(id: string): boolean {
    return this.#disabled.has(id);
  }

  ifDisabled(origin: string, path: string): Failure | undefined {
    if (this.#disabled.size === 0 || !this.#disabledHosts.has(origin)) return undefined;
    const id = pauseId(TARGETS.disabled(origin, path));
    if (!this.isDisabled(id)) return undefined;
    const message = `delivery.disable has disabled this endpoint of ${origin}; once it works, run "postern resume ${id}"`;
    return new Failure('endpoint_disabled', message, { details: { pause: id } });
  }

  /** Whether every call to an endpoint is paused, whatever its query. `endpoint` is the gate's key. */
  holdsAll(place: () => { host: string; destination: string; endpoint: string }): boolean {
    if (!this.#anyPaused) return false;
    const [{ host, destination, endpoint }, now] = [place(), this.#clock.now()];
    const targets = [...wideTargets(host, destination), TARGETS.endpoint(endpoint)];
    return targets.some((target) => (this.#paused.get(target)?.until ?? now) > now);
  }

  /** Says of a host's name and a destination whether either is paused now, the host on any port. */
  wide(): (host: string, destination: string) => boolean {
    const now = this.#clock.now();
    const inForce = [...this.#paused.values()].filter(({ until }) => until > now);
    const targets = new Set(
      inForce.map(({ target }) => (target.startsWith('host ') ? target.replace(/:\d+$/, '') : target)),
    );
    return (host, destination) =>
      targets.has(TARGETS.host(bracketed(host))) || targets.has(TARGETS.destination(destination));
  }

  /** For how much of the last `ms` such calls were paused. Where that is not known exactly, it says more. */
  pausedDuring(origin: string, destination: string, path: string, ms: number): number {
    const now = this.#clock.now();
    const from = now - ms;
    let sum = 0;
    for (const { since, until, earlierMs } of this.#covering(origin, destination, path))
      sum += Math.max(0, Math.min(until, now) - Math.max(since, from)) + Math.max(0, Math.min(earlierMs, since - from));
    return Math.min(sum, ms);
  }

  /** For how long no such call has been paused. */
  resumedFor(origin: string, destination: string, path: string): number {
    const ends = this.#covering(origin, destination, path).map(({ until }) => until);
    return Math.max(0, this.#clock.now() - Math.max(...ends));
  }

  get #anyPaused(): boolean {
    return this.#paused.size > 0 && this.#clock.now() < this.#until;
  }

  #covering(origin: string, destination: string, path: string | undefined): KnownPause[] {
    if (this.#paused.size === 0) return [];
    const targets = wideTargets(origin, destination);
    if (path !== undefined && this.#pausedHosts.has(origin))
      targets.push(TARGETS.endpoint(endpointKey(origin, path)), TARGETS.query(origin, path));
    return targets.flatMap((target) => this.#paused.get(target) ?? []);
  }
}

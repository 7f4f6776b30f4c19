import type { Writable } from 'node:stream';
import type { Clock } from '../../base/clock.ts';
import type { Route } from '../../config/policy/router.ts';
import type { Subscriber } from '../subscriber.ts';
import {
  type AttemptEvent,
  attemptEvent,
  type CallEvent,
  callEvent,
  type EndReason,
  refusalEvent,
  withIsoTime,
} from './events.ts';
import type { TrafficView } from './overview.ts';
import { lineOf, Tap, type TapFilter } from './tap.ts';

const LATEST_CALLS = 50;

export interface ProcessView extends TrafficView {
  /** The machine's, which in Kubernetes is the pod's. */
  readonly hostname: string;
  /** `none` until something has been stored, and `shared` where other processes can use it too. */
  readonly store: 'none' | 'local' | 'shared';
}

/** What the admin listener shows of the present: the latest calls, and every call to whoever is tapping. */
export class Live implements Subscriber {
  readonly #hosts: () => ProcessView;
  readonly #clock: Clock;
  /** Each with the token that opened it. */
  readonly #taps = new Map<Tap, string>();
  /** A ring, whose oldest is at `#next`. */
  readonly #latest: CallEvent<number>[] = [];
  #next = 0;

  constructor(hosts: () => ProcessView, clock: Clock) {
    this.#hosts = hosts;
    this.#clock = clock;
  }

  get taps(): number {
    return this.#taps.size;
  }

  overview(): ProcessView & { readonly calls: readonly CallEvent[] } {
    const oldestFirst = [...this.#latest.slice(this.#next), ...this.#latest.slice(0, this.#next)];
    return { ...this.#hosts(), calls: oldestFirst.reverse().map(withIsoTime) };
  }

  /** Writes to `stream` until it closes, or `endTaps` is called. */
  tap(stream: Writable, filter: TapFilter, token = ''): void {
    const tap = new Tap(stream, filter, this.#clock);
    this.#taps.set(tap, token);
    stream.once('close', () => this.#taps.delete(tap));
  }

  /** All but those that were opened with one of `kept`. */
  endTaps(reason: EndReason, kept: readonly string[] = []): void {
    for (const [tap, token] of this.#taps) {
      if (kept.includes(token)) continue;
      tap.end(reason);
      this.#taps.delete(tap);
    }
  }

  readonly attempted: Subscriber['attempted'] = (call, attempt) => {
    if (this.#taps.size > 0) this.#send(attemptEvent(this.#clock.wall(), call, attempt), call.route);
  };

  readonly ended: Subscriber['ended'] = (call, summary, status, failure, ms) =>
    this.#add(callEvent(this.#clock.wall(), false, call, summary, status, failure, ms), call.route);

  readonly tried: NonNullable<Subscriber['tried']> = (...ended) =>
    this.#add(callEvent(this.#clock.wall(), true, ...ended), ended[0].route);

  readonly refused: NonNullable<Subscriber['refused']> = (route, retryId, failure) =>
    this.#add(refusalEvent(this.#clock.wall(), route, retryId, failure), route);

  #add(event: CallEvent<number>, route: Route | undefined): void {
    this.#latest[this.#next] = event;
    this.#next = (this.#next + 1) % LATEST_CALLS;
    if (this.#taps.size > 0) this.#send(event, route);
  }

  #send(event: CallEvent<number> | AttemptEvent<number>, route: Route | undefined): void {
    let line: string | undefined;
    for (const tap of this.#taps.keys()) if (tap.wants(event, route?.port)) tap.offer(() => (line ??= lineOf(event)));
  }
}

import type { TLSSocket } from 'node:tls';
import { BoundedMap } from '../base/bounded-map.ts';
import type { Clock } from '../base/clock.ts';
import type { Logger } from '../base/logger.ts';
import type { Expiry } from '../config/files/context.ts';
import type { Route } from '../config/policy/router.ts';
import type { InboundObserver } from '../inbound/context.ts';
import type { Result } from '../outbound/answer.ts';
import type { DialObserver } from '../outbound/dial/dialer.ts';
import type { Call, CallHead } from '../pipeline/call/call.ts';
import type { Attempted, Observer, UnrecordedReason, Waits } from '../pipeline/dependencies.ts';
import { outcomeOf, type Summary } from '../pipeline/stage.ts';
import { expiryWarning } from '../tls/expiry.ts';
import { Failure } from '../wire/failure.ts';
import { isKept, type Setback } from './stats/setbacks.ts';
import { Stats } from './stats/stats.ts';
import type { Subscriber } from './subscriber.ts';

const STATUS_CLASSES = ['other', '1xx', '2xx', '3xx', '4xx', '5xx'];
const MAX_WARNED = 4096;
const DAY = 86_400_000;

const labelOf = (result: number | string): string =>
  typeof result === 'string' ? result : (STATUS_CLASSES[Math.floor(result / 100)] ?? 'other');

/**
 * Whether a call's end tells if it arrived. A duplicate sent nothing. A 202 from the store tells only of attempts that
 * failed before it, and an attempt that is still under way is counted when it ends.
 */
function isResult({ outcome, attempts, rest }: Summary): boolean {
  return outcome === 'queued' ? attempts > 0 && !rest : outcome !== 'deduplicated';
}

/** Turns what the pipeline does into counts and log lines. Of a path, query, header or body, only tags may pass. */
export class Telemetry implements Observer, InboundObserver, DialObserver {
  readonly stats: Stats;
  /** By host label, so `metrics.maxHosts` bounds it. */
  readonly receiverExpiries = new Map<string, Expiry>();
  readonly subscribers = new Set<Subscriber>();
  readonly #log: Logger;
  readonly #clock: Clock;
  readonly #warned = new BoundedMap<string, true>(MAX_WARNED);

  constructor(log: Logger, clock: Clock) {
    this.#log = log;
    this.#clock = clock;
    this.stats = new Stats(clock);
  }

  attempted(call: CallHead, attempt: Attempted): void {
    const host = this.stats.of(call.route);
    host.attempts.add(labelOf(attempt.result));
    host.destination.attempts.add(attempt.ms);
    for (const subscriber of this.subscribers) subscriber.attempted(call, attempt);
  }

  retrying(
    { retryId, traceId, route, tags }: CallHead,
    attempts: number,
    reason: number | string,
    waitMs: number,
    requestId?: string,
  ): void {
    this.#log.warn(
      {
        retry_id: retryId,
        trace_id: traceId,
        destination: route.policy.name,
        host: route.host,
        attempt: attempts,
        reason: String(reason),
        request_id: requestId,
        wait_ms: Math.round(waitMs),
        tags,
      },
      'retry',
    );
  }

  setBack(call: Call, result: Result): void {
    const failure = result instanceof Failure ? result : undefined;
    this.stats.addSetback(call.route, this.#setback(call, result.status, failure, call.stored));
  }

  retried(route: Route, reason: number | string): void {
    this.stats.addRetry(route, labelOf(reason));
  }

  waitsOf(route: Route): Waits {
    return this.stats.of(route).waits;
  }

  unsplit({ retryId, traceId, route, tags }: CallHead, items: string, reason: string): void {
    const { policy, host } = route;
    this.#log.warn(
      { retry_id: retryId, trace_id: traceId, destination: policy.name, host, items, tags },
      `batch not split: ${reason}`,
    );
  }

  waiting(change: 1 | -1): void {
    this.stats.waiting += change;
  }

  unrecorded(reason: UnrecordedReason): void {
    this.stats.unrecorded.add(reason);
  }

  ended(call: CallHead, summary: Summary, status: number | undefined, failure: Failure | undefined, ms: number): void {
    const { route } = call;
    const { outcome, retryId, attempts } = summary;
    const host = this.stats.of(route);
    host.calls.add(outcome);
    host.destination.calls.add(ms);
    if (outcome === 'delivered') this.stats.addResult(route, ms, undefined);
    else if (isResult(summary)) {
      // The 202 is Postern's own, and the reason is in the attempt before it.
      const last = outcome === 'queued' ? summary.history.at(-1) : undefined;
      const setback = this.#setback(call, status, failure, isKept(call, outcome));
      const itsOwn = last && { status: last.status, error: last.error, detail: last.message };
      const gone = outcome === 'cancelled' && !failure && { error: outcome };
      this.stats.addResult(route, ms, { ...setback, ...itsOwn, ...gone });
    }
    this.#log.info(
      {
        retry_id: retryId,
        trace_id: call.traceId,
        destination: route.policy.name,
        host: route.host,
        method: call.method,
        outcome,
        status,
        request_id: summary.requestId,
        attempts,
        duration_ms: Math.round(ms),
        error: failure?.code,
        detail: failure?.message,
        tags: call.tags,
      },
      'call',
    );
    for (const subscriber of this.subscribers) subscriber.ended(call, summary, status, failure, ms);
    if (failure) this.#warnOfCapture(failure);
  }

  /** A stored delivery's try has ended. One that was only held is not news, and the queue logs the others. */
  tried(call: Call, result: Result, summary: Summary, willRetry = false): void {
    if (summary.attempts === 0) return;
    const ms = summary.history.reduce((sum, { durationMs }) => sum + durationMs, 0);
    const [status, failure] = result instanceof Failure ? [undefined, result] : [result.status, undefined];
    const setback = summary.outcome === 'delivered' ? undefined : this.#setback(call, status, failure, true);
    this.stats.addResult(call.route, ms, setback);
    const soFar = { ...summary, attempts: call.earlierAttempts + summary.attempts };
    for (const subscriber of this.subscribers) subscriber.tried?.(call, soFar, status, failure, ms, willRetry);
  }

  refused(route: Route | undefined, retryId: string, failure: Failure): void {
    const outcome = outcomeOf(failure);
    const host = this.stats.of(route);
    host.calls.add(outcome);
    this.stats.addResult(route, undefined, this.#setback({ route, retryId }, undefined, failure, false));
    this.#log.info(
      {
        retry_id: retryId,
        destination: route?.policy.name ?? 'default',
        host: route?.host,
        outcome,
        status: failure.status,
        attempts: 0,
        error: failure.code,
        detail: failure.message,
      },
      'call',
    );
    for (const subscriber of this.subscribers) subscriber.refused?.(route, retryId, failure);
    this.#warnOfCapture(failure);
  }

  tunnelled(route: Route, why: 'chosen' | 'protocol' | 'no CA'): void {
    this.stats.of(route).tunnels++;
    if (why === 'chosen') return;
    this.#warnOnce(
      `tunnel ${route.host}`,
      { host: route.host },
      why === 'protocol'
        ? "a client that won't speak HTTP/1.1, as is so of gRPC, goes to this host through an opaque tunnel, with no retries or ids; if that is meant, set tls.intercept: false for the host"
        : 'https:// calls to this host go through an opaque tunnel, with no retries or ids; set proxy.intercept, or use http:// URLs',
    );
  }

  distrusted(route: Route): void {
    this.stats.of(route).interceptRefusals++;
    this.#warnOnce(
      `distrusted ${route.host}`,
      { destination: route.policy.name, host: route.host },
      "the app hung up on seeing Postern's certificate for this host; make it trust proxy.intercept.caCert, or set tls.intercept: false for the host",
    );
  }

  forbiddenUnasked({ policy, host }: Route): void {
    this.#warnOnce(
      `unasked ${policy.name} ${host}`,
      { destination: policy.name, host },
      'the receiver answered 403, and its TLS 1.3 handshake did not ask for the certificate in tls.client; if it asks only for some paths, set tls.maxVersion: TLSv1.2',
    );
  }

  trusted({ host }: Route, socket: TLSSocket): void {
    const at = Date.parse(socket.getPeerCertificate().valid_to);
    if (Number.isNaN(at)) return;
    const expiry: Expiry = { kind: 'receiver', name: host, at };
    if (this.stats.hostLabel(host) === host) this.receiverExpiries.set(host, expiry);
    this.checkExpiry(expiry);
  }

  /** Warns once a day for each certificate. */
  checkExpiry(expiry: Expiry): void {
    const now = this.#clock.wall();
    const warning = expiryWarning(expiry, now);
    const { kind, name, at } = expiry;
    if (warning) this.#warnOnce(`${kind} ${name} ${at} ${Math.floor(now / DAY)}`, { kind, name }, warning);
  }

  #setback(
    { route, retryId }: { readonly route: Route | undefined; readonly retryId: string },
    status: number | undefined,
    failure: Failure | undefined,
    kept: boolean,
  ): Setback<number> {
    return {
      at: this.#clock.wall(),
      host: route?.host ?? null,
      destination: route?.policy.name ?? 'default',
      retry_id: retryId,
      status: failure ? null : (status ?? null),
      error: failure?.code ?? null,
      detail: failure?.message ?? null,
      kept,
    };
  }

  /** An app that doesn't know of Postern may see no more than a failed handshake, so the log has to stand out. */
  #warnOfCapture({ details: { setting }, message }: Failure): void {
    if (typeof setting === 'string' && setting.startsWith('capture.')) this.#warnOnce(message, { setting }, message);
  }

  #warnOnce(key: string, fields: object, message: string): void {
    if (this.#warned.has(key)) return;
    this.#warned.set(key, true);
    this.#log.warn(fields, message);
  }
}

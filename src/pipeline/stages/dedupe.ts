import { createHash } from 'node:crypto';
import type { Clock } from '../../base/clock.ts';
import { Answer, type Result } from '../../outbound/answer.ts';
import { Failure } from '../../wire/failure.ts';
import { credentialsIn } from '../../wire/headers.ts';
import type { Call } from '../call/call.ts';
import { peek } from '../peek.ts';
import { type Caller, refuse, type Stage, type Summary, unsent } from '../stage.ts';

const MAX_RESPONSE_BYTES = 1024 * 1024;
const MAX_CACHE_BYTES = 16 * 1024 * 1024;
/** What an entry costs beyond its response's own bytes. */
const ENTRY_OVERHEAD = 768;

export interface Fingerprint {
  readonly scope: string;
  readonly bodyDigest: string;
}

/** Calls are duplicates if their method, URL, credentials and key are the same. */
export function fingerprintOf({ route, method, path, headers, key, body, signingSecret }: Call): Fingerprint {
  const { policy, origin, secure } = route;
  const credentials = credentialsIn(headers, (name) => name === policy.keyHeaderLower || policy.replaced.has(name));
  // Two customers may share a URL, and each must get its own copy of an event.
  if (signingSecret) credentials.push(`postern-signing-secret:${signingSecret}`);
  return {
    scope: createHash('sha256')
      .update(JSON.stringify([method, secure, origin, path, credentials, key]))
      .digest('hex'),
    bodyDigest: createHash('sha256').update(body).digest('hex'),
  };
}

export const CONFLICT = new Failure(
  'idempotency_conflict',
  'this idempotency key was already used with another body; use a new key for a new call',
);

interface Shared {
  readonly bodyDigest: string;
}

interface Stored extends Shared {
  readonly retryId: string;
  readonly answer: Answer;
  readonly queued: boolean;
  readonly deliveredItems: string | undefined;
  readonly expiresAt: number;
  readonly bytes: number;
}

/** `idempotency.dedupe` for calls answered synchronously. The oldest responses make way when the cache is full. */
export class Dedupe {
  readonly #running = new Map<string, Shared & { readonly duplicates: Set<Caller> }>();
  readonly #stored = new Map<string, Stored>();
  readonly #clock: Clock;
  #bytes = 0;

  constructor(clock: Clock) {
    this.#clock = clock;
  }

  /** `toStore` takes the repeat of a call that was stored, since only the store knows whether that one has died. */
  run(call: Call, caller: Caller, next: Stage, toStore: Stage): void {
    const { scope: shared, bodyDigest } = fingerprintOf(call);
    // On a signed-in connection, the credentials are in none of the call's headers.
    const user = call.pools.signIns.userOf(call.route, call.headers, call.app);
    const scope = user ? `${shared} ${user}` : shared;
    if ((this.#stored.get(scope)?.expiresAt ?? Number.POSITIVE_INFINITY) <= this.#clock.now()) this.#drop(scope);
    const stored = this.#stored.get(scope);
    const running = this.#running.get(scope);
    if (stored?.queued) toStore(call, caller);
    else if (((stored ?? running)?.bodyDigest ?? bodyDigest) !== bodyDigest) refuse(call, caller, CONFLICT);
    else if (stored) replay(caller, stored, stored.answer);
    else if (running) {
      running.duplicates.add(caller);
      call.stopper.onStop((reason) => running.duplicates.delete(caller) && refuse(call, caller, reason));
    } else this.#lead(call, caller, next, { scope, bodyDigest });
  }

  #lead(call: Call, caller: Caller, next: Stage, { scope, bodyDigest }: Fingerprint): void {
    const duplicates = new Set<Caller>();
    this.#running.set(scope, { bodyDigest, duplicates });
    // An app that gave up waiting will send the same key again, and must find this delivery rather than start another.
    call.stopper.detach();
    const share = (result: Result, summary: Summary): void => {
      this.#running.delete(scope);
      const copy = result instanceof Answer ? copyOf(result) : result;
      if (copy instanceof Answer && isLasting(call, summary, copy)) this.#store(scope, bodyDigest, call, summary, copy);
      for (const duplicate of duplicates) replay(duplicate, summary, copy);
      duplicates.clear();
      caller.settle(result, summary);
    };
    const settle = (result: Result, summary: Summary): void => {
      if (result instanceof Answer)
        peek(result, MAX_RESPONSE_BYTES, Number.POSITIVE_INFINITY, this.#clock, () => share(result, summary));
      else share(result, summary);
    };
    next(call, { settle });
  }

  #store(
    scope: string,
    bodyDigest: string,
    { route }: Call,
    { retryId, deliveredItems, outcome }: Summary,
    answer: Answer,
  ): void {
    const now = this.#clock.now();
    const bytes = ENTRY_OVERHEAD + answer.body.length + answer.headers.reduce((sum, text) => sum + text.length + 24, 0);
    this.#bytes += bytes;
    for (const [oldest, { expiresAt }] of this.#stored) {
      if (this.#bytes <= MAX_CACHE_BYTES && expiresAt > now) break;
      this.#drop(oldest);
    }
    this.#stored.set(scope, {
      bodyDigest,
      retryId,
      answer,
      queued: outcome === 'queued' || outcome === 'deduplicated',
      deliveredItems,
      bytes,
      expiresAt: now + route.policy.idempotency.ttl,
    });
  }

  #drop(scope: string): void {
    this.#bytes -= this.#stored.get(scope)?.bytes ?? 0;
    this.#stored.delete(scope);
  }
}

/** Whether a later duplicate should get this result, rather than a delivery of its own. */
function isLasting({ route }: Call, { outcome, transient }: Summary, { status }: Answer): boolean {
  if (outcome === 'delivered' || outcome === 'queued' || outcome === 'deduplicated') return true;
  // A replay of a 200 that a rule called a failure would read as a success.
  if (outcome !== 'rejected' || transient || status < 300) return false;
  // Even on a first attempt, a 409 may be about this key still running: sent by an earlier call, or by another pod.
  return status !== 409 || route.policy.retry.except.has(409);
}

/** Duplicates of a response too large or slow to keep get its head alone: the call is still sent only once. */
function copyOf(answer: Answer): Answer {
  const { status, statusText, headers, complete } = answer;
  if (!complete) return answer.headOnly();
  // Its own allocation: a small buffer is otherwise a slice of a shared one, all of which the cache would keep alive.
  const body = Buffer.allocUnsafeSlow(answer.body.length);
  answer.body.copy(body);
  return Answer.whole(status, statusText, headers, body);
}

function replay(caller: Caller, original: Pick<Summary, 'retryId' | 'deliveredItems'>, result: Result): void {
  caller.settle(result, { ...unsent(original, 'deduplicated'), deliveredItems: original.deliveredItems });
}

import { STATUS_CODES } from 'node:http';
import type { Random } from '../../base/clock.ts';
import type { Policy } from '../../config/policy/policy.ts';
import { Answer, type Result } from '../../outbound/answer.ts';
import { Failure, messageOf } from '../../wire/failure.ts';
import { findHeader } from '../../wire/headers.ts';
import { scalarAt } from '../../wire/json-scan.ts';
import type { Call } from '../call/call.ts';
import { jsonOf } from '../call/json-body.ts';
import { pauseBehind } from '../pauses/pauses.ts';
import type { Acceptance, QueueSource, Submission, SyncAttempts } from '../queue.ts';
import { type Caller, refuse, type Stage, type Summary, unsent } from '../stage.ts';
import { CONFLICT, fingerprintOf } from './dedupe.ts';
import { envelopeOf, identityOf, tagValuesOf } from './stored-fields.ts';

/** A `fallback` call is asked twice, and its body may be long. */
const scanned = new WeakMap<Call, string>();
/** A longer value would be a copy of much of the body, which no limit counts. */
const MAX_REMEMBERED = 256;

/** Under `answerWithin` a call can be submitted twice, and the first may have been stored with no word. */
const inDoubt = new WeakMap<Call, string>();

/** The call's value under `delivery.orderBy`. One that has none is unordered. */
export function orderOf(call: Call): string | undefined {
  const { route, headers, body } = call;
  const by = route.policy.delivery.orderBy;
  if (by === undefined) return undefined;
  if ('endpoint' in by) return '';
  if ('header' in by) return findHeader(headers, by.header) || undefined;
  if (call.mode === 'async') return scalarAt(jsonOf(headers, body), by.json) || undefined;
  const value = scanned.get(call) ?? scalarAt(jsonOf(headers, body), by.json) ?? '';
  if (value.length <= MAX_REMEMBERED) scanned.set(call, value);
  return value || undefined;
}

function submissionOf(call: Call, { history }: Summary, delayMs: number, syncAttempts?: SyncAttempts): Submission {
  const { origin, policy } = call.route;
  return {
    envelope: envelopeOf(call, call.body),
    destination: policy.name,
    host: origin,
    tags: call.tags,
    expiresInMs: policy.delivery.expireAfter,
    mayBeDisabled: policy.delivery.disable !== undefined,
    tagValues: tagValuesOf(call),
    history,
    delayMs,
    syncAttempts,
    inDoubtAs: inDoubt.get(call),
    identity: policy.delivery.record === 'none' ? undefined : identityOf(call),
    order: orderOf(call),
    wantsOrder: policy.delivery.orderBy !== undefined,
    dedupe: call.dedupe ? { ...fingerprintOf(call), ttlMs: policy.idempotency.ttl } : null,
  };
}

/** Never rejects. */
export function submit(
  call: Call,
  queue: QueueSource,
  soFar: Summary,
  delayMs: number,
  syncAttempts?: SyncAttempts,
): Promise<Acceptance> {
  return queue().then(
    async (opened) => {
      const acceptance = await opened.accept(submissionOf(call, soFar, delayMs, syncAttempts));
      if (acceptance.kind === 'unavailable' && acceptance.inDoubtAs) inDoubt.set(call, acceptance.inDoubtAs);
      return acceptance;
    },
    (error): Acceptance => ({ kind: 'unavailable', reason: `the queue could not be started: ${messageOf(error)}` }),
  );
}

function configuredAnswer({ status, body, headers }: NonNullable<Policy['delivery']['answer']>): Answer {
  const bytes = Buffer.from(body);
  const list = Object.entries(headers).flatMap(([name, value]) => (value === null ? [] : [name, value]));
  if (body && !findHeader(list, 'content-type')) list.push('Content-Type', 'text/plain; charset=utf-8');
  if (status !== 204) list.push('Content-Length', String(bytes.length));
  return Answer.whole(status, STATUS_CODES[status] ?? '', list, bytes);
}

function usualAnswer(id: string, retryId: string): Answer {
  const body = Buffer.from(JSON.stringify({ id, retry_id: retryId, status: 'queued' }));
  return Answer.whole(
    202,
    'Accepted',
    ['Content-Type', 'application/json', 'Content-Length', String(body.length)],
    body,
  );
}

export function answerQueued(
  call: Call,
  caller: Caller,
  { kind, id, retryId }: Extract<Acceptance, { id: string }>,
  soFar: Summary,
): void {
  const { answer } = call.route.policy.delivery;
  caller.settle(answer ? configuredAnswer(answer) : usualAnswer(id, retryId), {
    ...soFar,
    outcome: kind === 'stored' ? 'queued' : 'deduplicated',
    retryId,
  });
}

/** Stores the call, and only then answers 202. `soFar` is what came of trying it synchronously. */
export async function enqueue(
  call: Call,
  caller: Caller,
  queue: QueueSource,
  delayMs: number,
  soFar: Summary = unsent(call, 'queued'),
): Promise<void> {
  call.stopper.onStop(undefined);
  const acceptance = await submit(call, queue, soFar, delayMs);
  if (acceptance.kind === 'conflict') refuse(call, caller, CONFLICT, soFar);
  else if (acceptance.kind === 'unavailable')
    refuse(call, caller, new Failure('store_unavailable', acceptance.reason), soFar);
  else answerQueued(call, caller, acceptance, soFar);
}

/** How long a call that failed synchronously waits for its first attempt from the store. */
export function delayAfter(call: Call, result: Result, { hintMs }: Summary, random: Random): number {
  // It waits for the pause, which may be lifted at any time, and keeps its place among the calls around it.
  if (pauseBehind(result)) return Math.round(hintMs ?? 0);
  const pause = hintMs ?? (result instanceof Failure ? result.retryAfterMs : undefined) ?? 0;
  // Calls that an outage turned away together should not all come due together.
  return Math.round(pause + random() * call.route.policy.retry.initialDelay);
}

/** Passes on the result of trying synchronously, unless it is a failure that may pass: then the call is stored. */
export function fallBack(
  call: Call,
  caller: Caller,
  result: Result,
  summary: Summary,
  queue: QueueSource,
  random: Random,
): void {
  if (summary.outcome !== 'exhausted') {
    caller.settle(result, summary);
    return;
  }
  if (result instanceof Answer) result.discard();
  void enqueue(call, caller, queue, delayAfter(call, result, summary, random), summary);
}

/** Stores the call at once if it must go after a stored one, or if the store cannot say. Otherwise on to `next`. */
export async function behindStored(
  call: Call,
  caller: Caller,
  next: Stage,
  queue: QueueSource,
  order: string,
): Promise<void> {
  call.stopper.detach();
  const behind = await queue()
    .then((opened) => opened.hasSequence(call.route.origin, call.path, order))
    .catch(() => true);
  const refusal = behind && call.pools.dialer.refusalWithoutDns(call.route);
  if (refusal) refuse(call, caller, refusal);
  else if (behind) await enqueue(call, caller, queue, 0);
  else next(call, caller);
}

export function withFallback(call: Call, caller: Caller, next: Stage, queue: QueueSource, random: Random): void {
  // An app that chose fallback wants the call delivered, whether or not it waits to hear.
  call.stopper.detach();
  next(call, { settle: (result, summary) => fallBack(call, caller, result, summary, queue, random) });
}

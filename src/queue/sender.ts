import { LinkedList } from '../base/linked-list.ts';
import type { Route } from '../config/policy/router.ts';
import { Answer, type Result } from '../outbound/answer.ts';
import { type EarlierAttempts, withResponseOf } from '../pipeline/call/attempt-record.ts';
import { type Call, callFromStore } from '../pipeline/call/call.ts';
import type { Envelope } from '../pipeline/call/envelope.ts';
import { claimsRefusal, replacedIn } from '../pipeline/credentials/claims.ts';
import type { Dependencies } from '../pipeline/dependencies.ts';
import type { Generation } from '../pipeline/generation.ts';
import { pauseBehind } from '../pipeline/pauses/pauses.ts';
import { MAX_PEEK_BYTES, peek } from '../pipeline/peek.ts';
import type { Stage, Summary } from '../pipeline/stage.ts';
import { injectedInto } from '../pipeline/stages/stored-fields.ts';
import { Failure } from '../wire/failure.ts';
import type { Report, Sender, Signals, StoredPermit } from './contract.ts';
import { storable } from './stored-response.ts';

const STOPPED = new Failure('connection_terminated', 'Postern stopped during the attempt', { sent: true });

function refusalReport({ code, message }: Failure, at: number): Report {
  return {
    kind: 'permanent',
    attempts: [{ at, durationMs: 0, status: null, error: code, message, sent: false }],
    responseStart: null,
    hintMs: null,
  };
}

export function reportOn(call: Call, result: Result, summary: Summary): Report {
  const { outcome, attempts, history, hintMs, full } = summary;
  const pause = pauseBehind(result);
  if (attempts === 0)
    return { kind: 'held', retryInMs: (result instanceof Failure && result.retryAfterMs) || 1000, pause };
  const responseStart =
    result instanceof Answer
      ? storable({ headers: result.headers, body: result.body, injected: injectedInto(call, summary) })
      : null;
  return {
    kind: outcome === 'delivered' ? 'delivered' : outcome === 'exhausted' ? 'transient' : 'permanent',
    attempts: withResponseOf(history, responseStart ? result.status : undefined),
    responseStart,
    hintMs: hintMs ?? null,
    full,
    pause,
  };
}

/** Hands stored deliveries to the pipeline, under the config in force at that moment. */
export function createSender(
  current: () => Generation,
  send: Stage,
  { clock, gate, observer }: Dependencies,
  routeOf = ({ scheme, authority, path }: Omit<Envelope, 'body'>): Route | Failure =>
    current().config.router.route(scheme, authority, path),
): Sender {
  const sending = new LinkedList<Call>();
  let heeded: AbortSignal | undefined;

  /** Once for all calls, since a signal walks through its listeners whenever one is added or removed. */
  function heed({ closing, cut }: Signals): void {
    if (heeded === closing) return;
    heeded = closing;
    closing.addEventListener('abort', () => {
      for (const { handover } of sending.values()) handover?.complete();
    });
    cut.addEventListener('abort', () => {
      for (const { stopper } of sending.values()) stopper.stop(STOPPED);
    });
  }

  return {
    isHeld: (host, endpoint) => gate.healthOf(host, endpoint) === 'held',
    waitingAt: (endpoint) => gate.waitingAt(endpoint),

    heldFor(envelope: Omit<Envelope, 'body'>): number {
      const route = routeOf(envelope);
      return route instanceof Failure ? 0 : gate.heldFor({ route, path: envelope.path, headers: envelope.headers });
    },

    replacedIn(envelope: Omit<Envelope, 'body'>): (name: string) => boolean {
      const route = routeOf(envelope);
      return route instanceof Failure ? () => false : replacedIn(route, envelope);
    },

    scheduleFor(envelope: Omit<Envelope, 'body'>): readonly number[] {
      const route = routeOf(envelope);
      return (route instanceof Failure ? current().config.defaults : route.policy).delivery.schedule;
    },

    rateFor(envelope: Omit<Envelope, 'body'>): number | undefined {
      const route = routeOf(envelope);
      return route instanceof Failure ? undefined : route.policy.rateLimit?.perSecond;
    },

    disableFor(envelope: Omit<Envelope, 'body'>): ReturnType<Sender['disableFor']> {
      const route = routeOf(envelope);
      return route instanceof Failure ? undefined : route.policy.delivery.disable;
    },

    async send(envelope: Envelope, earlier: EarlierAttempts, signals: Signals, permit: StoredPermit): Promise<Report> {
      const route = routeOf(envelope);
      if (route instanceof Failure) return refusalReport(route, clock.wall());
      const refusal = route.refusal ?? claimsRefusal(route, envelope);
      if (refusal) return refusalReport(refusal, clock.wall());
      const call = callFromStore(envelope, route, current(), earlier, permit);
      permit.onWithdrawn(() => call.handover?.complete());
      heed(signals);
      const link = sending.add(call);
      const [result, summary] = await new Promise<[Result, Summary]>((resolve) => {
        const settle = (each: Result, its: Summary): void => {
          const done = (): void => resolve([each, its]);
          if (each instanceof Answer) peek(each, MAX_PEEK_BYTES, Number.POSITIVE_INFINITY, clock, done);
          else done();
        };
        send(call, { settle });
      });
      sending.remove(link);
      if (result instanceof Answer) result.discard();
      if (earlier.attempts > 0 && summary.attempts > 0) observer.retried(route, 'scheduled');
      return reportOn(call, result, summary);
    },
  };
}

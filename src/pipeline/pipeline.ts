import type { Result } from '../outbound/answer.ts';
import type { Call } from './call/call.ts';
import type { Dependencies } from './dependencies.ts';
import { withReasons } from './failure-reasons.ts';
import type { QueueSource } from './queue.ts';
import { Retries } from './retries.ts';
import { type Caller, refuse, type Stage, type Summary } from './stage.ts';
import { withAnswerWithin } from './stages/answer-within.ts';
import { Dedupe } from './stages/dedupe.ts';
import { behindStored, enqueue, orderOf, withFallback } from './stages/durable.ts';
import { Recorder } from './stages/record.ts';
import { withRedirects } from './stages/redirects.ts';
import { withSplit } from './stages/split.ts';

/** Tells `Dependencies.delivered`. It is a class so that a call pays for one small object, and for no closure. */
class DeliveryNotifier implements Caller {
  readonly #call: Call;
  readonly #caller: Caller;
  readonly #dependencies: Dependencies;

  constructor(call: Call, caller: Caller, dependencies: Dependencies) {
    this.#call = call;
    this.#caller = caller;
    this.#dependencies = dependencies;
  }

  settle(result: Result, summary: Summary): void {
    if (summary.outcome === 'delivered') this.#dependencies.delivered?.(this.#call);
    this.#caller.settle(result, summary);
  }
}

/**
 * The whole way from a call to its result, outermost stage first:
 *
 *   de-duplicate → record → fall back to the store → split on 413 → follow redirects → retry (gate → attempt → decide → wait)
 *
 * De-duplication is outermost so that duplicates share one delivery, a stored one included, and one record.
 * Recording wraps fallback so that a call is never kept twice, and fallback wraps splitting so that what is stored is the
 * app's whole call. Each part of a split, and each hop, has its own retries. A stage that the policy doesn't use is
 * skipped outright, which leaves the usual call with the last one alone.
 */
export class Pipeline {
  readonly #dependencies: Dependencies;
  readonly #queue: QueueSource;
  readonly #dedupe: Dedupe;
  readonly #recorder: Recorder;

  constructor(dependencies: Dependencies, queue: QueueSource) {
    this.#dependencies = dependencies;
    this.#queue = queue;
    this.#dedupe = new Dedupe(dependencies.clock);
    this.#recorder = new Recorder(dependencies, queue);
  }

  /** For a call from the app, once its body is whole. */
  accept(call: Call, caller: Caller): void {
    const disabled = this.#dependencies.pauses?.ifDisabled(call.route.origin, call.path);
    if (disabled) refuse(call, caller, disabled);
    else if (call.mode === 'async') {
      const refusal = call.pools.dialer.refusalWithoutDns(call.route);
      if (refusal) refuse(call, caller, refusal);
      // The store's unique index de-duplicates these, across restarts and pods.
      else this.#toStore(call, caller);
    } else if (call.dedupe) this.#dedupe.run(call, caller, this.#sync, this.#toStore);
    else this.#sync(call, caller);
  }

  /** From here on, a stored delivery and a call from the app take the same way. */
  readonly send: Stage = (call, sender) => {
    const { policy } = call.route;
    const dependencies = this.#dependencies;
    const caller = new DeliveryNotifier(call, sender, dependencies);
    const deadline = dependencies.clock.now() + policy.timeouts.total;
    const mayBeKept = call.mode !== 'sync' || policy.delivery.record !== 'none';
    if (!policy.split && policy.redirects.follow === 0 && !mayBeKept) {
      new Retries(call, deadline, caller, dependencies).start();
      return;
    }
    const retry: Stage = (hop, itsCaller) => {
      const settle: Caller['settle'] = (result, own) => {
        const summary = withReasons(hop, result, own);
        const { credentials } = hop.route.policy;
        if (credentials === policy.credentials) itsCaller.settle(result, summary);
        else itsCaller.settle(result, { ...summary, injected: [...credentials, ...(own.injected ?? [])] });
      };
      new Retries(hop, deadline, { settle }, dependencies).start();
    };
    // Even where none is followed, a history says why not.
    const follow: Stage = (part, itsCaller) => withRedirects(part, itsCaller, retry, dependencies.clock);
    if (policy.split) withSplit(call, caller, follow, dependencies);
    else follow(call, caller);
  };

  readonly #toStore: Stage = (call, caller) => void enqueue(call, this.#recorded(call, caller), this.#queue, 0);

  readonly #sync: Stage = (call, app) => {
    const caller = this.#recorded(call, app);
    if (call.mode === 'sync') {
      this.send(call, caller);
      return;
    }
    const order = orderOf(call);
    if (order === undefined) this.#fallback(call, caller);
    else void behindStored(call, caller, this.#fallback, this.#queue, order);
  };

  #recorded(call: Call, caller: Caller): Caller {
    return call.route.policy.delivery.record === 'none' ? caller : this.#recorder.watching(call, caller);
  }

  readonly #fallback: Stage = (call, caller) => {
    const { answerWithin } = call.route.policy.delivery;
    if (answerWithin === undefined) withFallback(call, caller, this.send, this.#queue, this.#dependencies.random);
    else withAnswerWithin(call, caller, this.send, this.#queue, this.#dependencies, answerWithin);
  };
}

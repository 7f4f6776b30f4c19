/** A stored delivery's tries end in the queue, where no app hears of them. These wrappers let telemetry hear. */
import type { Permit } from '../outbound/permit.ts';
import type { Stage } from '../pipeline/stage.ts';
import type { Queue, Sender } from '../queue/contract.ts';
import type { Telemetry } from './telemetry.ts';

/** For the tries that the worker makes. One that may be worth another is told of once the worker has decided that. */
export function watchSends(
  send: Stage,
  telemetry: Telemetry,
): { send: Stage; settled: NonNullable<Sender['settled']> } {
  const undecided = new WeakMap<Permit, (willRetry: boolean) => void>();
  return {
    send: (call, caller) =>
      send(call, {
        settle(result, summary): void {
          if (summary.outcome === 'exhausted' && call.permit)
            undecided.set(call.permit, (willRetry) => telemetry.tried(call, result, summary, willRetry));
          else telemetry.tried(call, result, summary);
          caller.settle(result, summary);
        },
      }),
    settled(permit, pending): void {
      undecided.get(permit)?.(pending);
      undecided.delete(permit);
    },
  };
}

/** For the try that was under way when `delivery.answerWithin` had the app answered. */
export function watchHandovers(accept: Queue['accept'], telemetry: Telemetry): Queue['accept'] {
  return async (submission) => {
    const ending = submission.syncAttempts?.ending;
    const acceptance = await accept(submission);
    if ('id' in acceptance)
      void ending?.then(
        (end) =>
          end.answered || telemetry.tried(end.call, end.result, end.summary, end.summary.outcome === 'exhausted'),
      );
    return acceptance;
  };
}

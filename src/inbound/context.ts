import type { Clock } from '../base/clock.ts';
import type { Route } from '../config/policy/router.ts';
import type { Budget } from '../gate/budget.ts';
import type { CallHead } from '../pipeline/call/call.ts';
import type { Tokens } from '../pipeline/credentials/tokens.ts';
import type { Observer } from '../pipeline/dependencies.ts';
import type { Generation } from '../pipeline/generation.ts';
import type { Pauses } from '../pipeline/pauses/pauses.ts';
import type { Pipeline } from '../pipeline/pipeline.ts';
import type { Summary } from '../pipeline/stage.ts';
import type { Failure } from '../wire/failure.ts';
import type { InFlight } from './in-flight.ts';

export interface InboundObserver extends Pick<Observer, 'attempted'> {
  /** `status` is undefined if the app never got one. */
  ended(call: CallHead, summary: Summary, status: number | undefined, failure: Failure | undefined, ms: number): void;
  /** A request that never became a call. */
  refused(route: Route | undefined, retryId: string, failure: Failure): void;
  /** `chosen` if `tls.intercept: false` asked for it, and `protocol` if the app won't speak HTTP/1.1. */
  tunnelled(route: Route, why: 'chosen' | 'protocol' | 'no CA'): void;
  /** The app would not take the certificate that Postern made for this host. */
  distrusted(route: Route): void;
}

/** What every way in shares. */
export interface Inbound {
  readonly current: () => Generation;
  readonly pipeline: Pipeline;
  readonly tokens: Tokens;
  readonly pauses: Pauses;
  readonly budget: Budget;
  readonly inFlight: InFlight;
  readonly clock: Clock;
  readonly observer: InboundObserver;
}

import type { Clock } from '../base/clock.ts';
import type { Logger } from '../base/logger.ts';
import { messageOf } from '../wire/failure.ts';

const REPEAT_MS = 60_000;

/** Logs a lasting fault once a minute, however often it is met, and says when it has passed. */
export class FaultLog {
  readonly #log: Logger;
  readonly #clock: Clock;
  readonly #raised: string;
  readonly #cleared: string;
  #loggedAt = Number.NEGATIVE_INFINITY;
  #announced = false;

  constructor({ log, clock }: { log: Logger; clock: Clock }, raised: string, cleared: string) {
    this.#log = log;
    this.#clock = clock;
    this.#raised = raised;
    this.#cleared = cleared;
  }

  raise(cause: unknown): void {
    if (this.#clock.now() - this.#loggedAt < REPEAT_MS) return;
    this.#loggedAt = this.#clock.now();
    this.#announced = true;
    this.#log.error({ reason: messageOf(cause) }, this.#raised);
  }

  clear(): void {
    if (this.#announced) this.#log.info(this.#cleared);
    this.#announced = false;
  }
}

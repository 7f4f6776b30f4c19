import type { BaselineReport } from './report.ts';

interface Count {
  sent: number;
  failed: number;
}

/** Until anything is counted, the share is taken to be this, with the weight of so many attempts. */
const PRIOR = { share: 0.06, attempts: 2 };
/** What each trial leaves of the counts before it. */
const KEPT_SHARE = 0.7;
/** The trials that found no limit weigh no more than this many attempts, so that a receiver that has mended can show it. */
const MOST_BACKGROUND = 40;
/** What a measured attempt weighs in `lasting`, and what one that was not measured fades it by. */
const WEIGHT = { measured: 1 / 32, unmeasured: 1 / 2048 };

const scaled = ({ sent, failed }: Count, by: number): Count => ({ sent: by * sent, failed: by * failed });

/** The share of a receiver's attempts that fail for some other reason than load. */
export class Baseline {
  /** The attempts that trials have sent at a rate which the receiver had been taking. */
  measured: Count = { sent: 0, failed: 0 };
  /** The share of those that have failed of late, whether or not their trials were trusted. */
  lasting = 0;
  /** All the attempts of the trials that found no limit. */
  #background: Count = { sent: 0, failed: 0 };

  get share(): number {
    const background = scaled(this.#background, Math.min(1, MOST_BACKGROUND / this.#background.sent));
    const failed = this.measured.failed + background.failed;
    const sent = Math.max(failed, this.measured.sent + background.sent);
    return (failed + PRIOR.share * PRIOR.attempts) / (sent + PRIOR.attempts);
  }

  sent(): void {
    this.measured.sent++;
    this.lasting *= 1 - WEIGHT.measured;
  }

  failed(): void {
    this.measured.failed++;
    this.lasting += WEIGHT.measured;
  }

  /** An attempt has gone out of turn, and tells nothing. After enough of those, it has to be measured again. */
  unmeasured(): void {
    this.lasting *= 1 - WEIGHT.unmeasured;
  }

  /** What was measured is `trusted` unless the rate may have been too high even then. */
  nextTrial(trusted: boolean): void {
    this.measured = scaled(this.measured, trusted ? KEPT_SHARE : 0);
  }

  report(): BaselineReport {
    const [measured, usual] = [this.measured, this.#background];
    return { measured: measured.sent, measuredFailed: measured.failed, usual: usual.sent, usualFailed: usual.failed };
  }

  follow({ measured, measuredFailed, usual, usualFailed }: BaselineReport): void {
    this.measured = { sent: measured, failed: measuredFailed };
    this.#background = { sent: usual, failed: usualFailed };
  }

  noLimitIn(sent: number, failed: number): void {
    const before = scaled(this.#background, KEPT_SHARE);
    this.#background = { sent: before.sent + sent, failed: before.failed + failed };
    this.lasting = 0;
    this.nextTrial(false);
  }
}

import type { BreakerReport } from './report.ts';

/** Failures are news, and travel faster than successes. By this time, a process that had any would have said so. */
export const HEARD_BY_ALL_MS = 1000;

/** The calls that have failed at their first attempt, in the whole fleet, since the last success in any process. */
export class SharedRun {
  /** This process's part of it, and when that began. */
  own = 0;
  since = 0;
  others = 0;
  /** The longest that the receiver has come out of by itself of late, less its first call. */
  longest = 0;

  add(sentAt: number): void {
    if (this.own++ === 0) this.since = sentAt;
  }

  hear(reports: readonly BreakerReport[], lastSuccessAt: number): void {
    this.others = reports.reduce((sum, { run, runAt }) => sum + (runAt > lastSuccessAt ? run : 0), 0);
  }

  /** `kept` is the share of `longest` that is remembered. */
  end(kept: number): void {
    this.longest = kept === 0 ? 0 : Math.max(kept * this.longest, this.own + this.others - 1);
    this.own = 0;
    this.others = 0;
  }

  /** 0 unless this process and another both have a part in it, and it has lasted long enough to be believed. */
  lengthAt(now: number): number {
    return this.own > 0 && this.others > 0 && now >= this.since + HEARD_BY_ALL_MS ? this.own + this.others : 0;
  }
}

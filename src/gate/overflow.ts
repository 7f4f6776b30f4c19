/** How fast calls go out of turn, at a pace that may be too slow. Rates are attempts a second. */

/** A shorter backlog than this will be sent soon enough. */
const BACKLOG_SECONDS = 5;
/** So many times a proven limit keeps the receiver full. All at once, the calls would only use up their attempts. */
const PROVEN_TIMES = 4;
/** With no proof, stored calls go at so many times what succeeds, which keeps rising unless nine in ten fail. */
const UNPROVEN_TIMES = 10;
/** A backlog that is short of time is sent within this long all the same, or calls would end with attempts left. */
const DRAIN_SECONDS = 10;
/** The calls that can wait go at so many times what succeeds. Without a proof, that must be enough to catch up. */
const HEADROOM = { proven: 1.1, unproven: 2.5, leastRate: 1 };

/** A recent hold of `heldMs` explains that much backlog. */
export const isLong = (backlog: number, taking: number, heldMs = 0): boolean =>
  backlog >= (BACKLOG_SECONDS + heldMs / 1000) * taking;

export const urgentRate = (backlog: number, taking: number): number =>
  Math.max(PROVEN_TIMES * taking, backlog / DRAIN_SECONDS);

export const storedRate = (taking: number, proven: boolean): number =>
  (proven ? PROVEN_TIMES : UNPROVEN_TIMES) * taking;

export const patientRate = (succeeding: number, proven: boolean): number =>
  Math.max(HEADROOM.leastRate, (proven ? HEADROOM.proven : HEADROOM.unproven) * succeeding);

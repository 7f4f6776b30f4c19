/** What is allowed for a turn to become a request. Both follow what the bucket's attempts have taken. */
export interface Allowance {
  /** From the turn to being ready: a token, a dial and the store's permit. */
  readonly leadMs: number;
  /** From when a ready request may be written to when it is: a late timer, or a busy process. */
  readonly widthMs: number;
}

/** One attempt's part of a fleet's limit: the times between which its request may be written. */
export interface SendWindow {
  readonly opensAt: number;
  /** Nothing but the clock holds the request back now. */
  ready(): void;
  /** False once it has closed. The call then needs another turn. */
  isOpen(): boolean;
  /** The same, as the request is about to be written. */
  use(): boolean;
}

const LEAST_WIDTH_MS = 3;
/** A first miss may raise the lead this far. Otherwise each may double, so that a freeze is soon forgotten. */
const FIRST_LEAD_MS = 500;
const MOST_MS = 10_000;
const DECAY = 0.97;

export const FIRST_ALLOWANCE: Allowance = { leadMs: 0, widthMs: LEAST_WIDTH_MS };

/** After an attempt that had `given`, and took `taken`. It grows until attempts fit, so none misses for ever. */
export function nextAllowance(current: Allowance, given: Allowance, taken: Allowance): Allowance {
  const leadMs = Math.min(1.5 * (taken.leadMs + taken.widthMs), Math.max(2 * given.leadMs, FIRST_LEAD_MS), MOST_MS);
  const widthMs = Math.min(1.5 * taken.widthMs, 2 * given.widthMs, MOST_MS);
  return {
    leadMs: Math.max(DECAY * current.leadMs, leadMs),
    widthMs: Math.max(DECAY * current.widthMs, widthMs, LEAST_WIDTH_MS),
  };
}

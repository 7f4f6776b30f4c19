/**
 * How processes divide one rate limit. Each attempt uses up a stretch of time, `intervalMs` long, that no other attempt
 * has. Its request is written no later than the stretch starts, and no earlier than the burst allows: `burst - 1`
 * intervals before. That alone keeps every window within the rate and its burst. So the database need only hand out
 * stretches, and time that is not used is lost, never saved up. Where the burst leaves too little time to write in,
 * each stretch is made longer, and the request may be later by as much.
 */

/** A process is given what the burst allows at once, and this much more, so that busy ones take turns. */
const TURN_MS = 300;

/** The store keeps whole microseconds. */
const SAME_MS = 0.002;

export interface Want {
  /** The rows that say how far this limit is booked. The booking comes after them all, and moves them all. */
  readonly names: readonly string[];
  readonly attempts: number;
  readonly intervalMs: number;
  /** No stretch is of use that starts sooner than this from now. */
  readonly leadMs: number;
  /** How much sooner still an attempt may have its turn. */
  readonly earlyMs: number;
  /** How late the process may be for its first attempt, and still fit them all in. */
  readonly spareMs: number;
  /** Added to the booking, for the doubt in matching the two clocks. */
  readonly doubtMs: number;
  /** The end of its last booking, which it will not use. That is booked again if nobody has booked behind it. */
  readonly unused: Booking | undefined;
  /** Nothing is booked unless the first attempt could start within this time. */
  readonly withinMs: number;
}

/** By the database's clock. If nothing was booked, both are when the limit is next free. */
export interface Booking {
  readonly from: number;
  readonly until: number;
}

export interface Booked {
  /** One for each want. */
  readonly bookings: readonly Booking[];
  /** The database's clock read `at`, some time between `askedAt` and `answeredAt` on this process's. */
  readonly reading: { readonly at: number; readonly askedAt: number; readonly answeredAt: number };
}

/** Resolves only once the bookings are durable. */
export type Book = (wants: readonly Want[]) => Promise<Booked>;

/** Moves the entries of `bookedUntil`, which the caller has locked. */
export function allot(bookedUntil: Map<string, number>, at: number, want: Want): Booking {
  const { names, intervalMs, earlyMs, unused } = want;
  const now = at + want.leadMs;
  const ends = names.map((name) => bookedUntil.get(name) ?? now);
  const from = Math.max(
    now,
    ...ends.map((end) => (unused && Math.abs(end - unused.until) < SAME_MS ? unused.from : end)),
  );
  const first = Math.max(now, from - earlyMs);
  if (first > now + want.withinMs) return { from, until: from };
  const most = Math.max(1, Math.round((first + earlyMs - from + TURN_MS) / intervalMs));
  const until = Math.max(from, first + want.spareMs) + Math.min(want.attempts, most) * intervalMs + want.doubtMs;
  for (const name of names) bookedUntil.set(name, until);
  return { from, until };
}

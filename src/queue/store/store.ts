import type { EventType } from '../../config/schema/event-types.ts';
import type { Arrival, AttemptRecord } from '../../pipeline/call/attempt-record.ts';
import type { Acceptance } from '../../pipeline/queue.ts';
import type { Subscriptions } from './events.ts';
import type { Evidence, PauseStore } from './pauses.ts';

export { ARRIVALS, type Arrival } from '../../pipeline/call/attempt-record.ts';

/** Why a replay by filter skips a delivery. */
export type Skip = Arrival | 'expired';

export const STATUSES = ['pending', 'delivered', 'dead'] as const;
export type Status = (typeof STATUSES)[number];
/** The last three are for calls that have arrived, or may have. */
export const CATEGORIES = [
  'permanent',
  'exhausted',
  'expired',
  'disabled',
  'unconfirmed',
  'partial',
  'superseded',
] as const;
export type Category = (typeof CATEGORIES)[number];

/** What a pending delivery waits for: an attempt's end, room to start one, an earlier one, its time, or a pause's end. */
export const AWAITED = ['response', 'turn', 'earlier', 'schedule', 'pause'] as const;
export type Awaited = (typeof AWAITED)[number];

export interface HistoryEntry extends AttemptRecord {
  /** As sent in `X-Retry-Attempt`. */
  readonly number: number;
  /** It ended the replay of a delivery that had arrived, which is `delivered` again in spite of it. */
  readonly resendFailed?: true;
}

export interface NewDelivery {
  readonly id: string;
  readonly retryId: string;
  readonly lane: string;
  /** With `delivery.orderBy`: the deliveries that it goes after. */
  readonly sequence: string | null;
  readonly destination: string;
  readonly host: string;
  readonly method: string;
  readonly bodyBytes: number;
  readonly attempts: number;
  readonly history: readonly HistoryEntry[];
  readonly delayMs: number;
  /** The sealed request. The store may take these buffers over. */
  readonly parts: readonly Uint8Array[];
  /** Sealed. */
  readonly tags?: Uint8Array | undefined;
  /** What a search finds it by, each once. */
  readonly terms: readonly string[];
  readonly dedupe: { readonly scope: string; readonly bodyDigest: string; readonly ttlMs: number } | null;
  /** Stores it as already claimed, for this long, because this process is still trying it. The token is its id. */
  readonly leaseMs?: number | undefined;
  /** With `delivery.expireAfter`. Its lane must be fenced. */
  readonly expiresInMs?: number | undefined;
  /** An insert of this id may have been made already. If so, that one stands. */
  readonly again?: boolean | undefined;
}

/** A call that was answered synchronously. It is dead, or with no category, delivered. */
export interface NewRecord extends Omit<NewDelivery, 'sequence' | 'delayMs' | 'dedupe' | 'leaseMs' | 'again'> {
  readonly category: Category | null;
  /** Sealed. */
  readonly response: Uint8Array | null;
}

export interface Sighting {
  /** The terms, one for each encryption key, that a call shares with its resends. The first is the one to store. */
  readonly same: readonly string[];
  /** Without one: the call has arrived, or may yet. */
  readonly record?: NewRecord | undefined;
  /** Its retry id, if it is a stored call. It then supersedes only what came before it. */
  readonly storedAs?: string | undefined;
}

export type Insertion =
  Exclude<Acceptance, { kind: 'unavailable' }> | { readonly kind: 'full' } | { readonly kind: 'host-full' };

export interface Lease {
  readonly id: string;
  /** New with every claim, so that an owner that was taken for dead can change nothing. */
  readonly token: string;
}

/** The longest that a holder's promise runs. It is well within a lease. */
export const MAX_START_MS = 10_000;

export interface Renewal extends Lease {
  /**
   * The holder's promise, in place of its last. Above 0, it will start no request later than this. 0 says that none has
   * left, and none will.
   */
  readonly startMs?: number;
}

/** `locked` means that another transaction has the delivery, so the lease was not renewed, but may still hold. */
export type RenewalResult = 'held' | 'locked' | 'lost';

export interface Claimed extends Lease {
  readonly retryId: string;
  readonly lane: string;
  readonly destination: string;
  readonly host: string;
  readonly bodyBytes: number;
  /** How many waits of the schedule are spent. */
  readonly step: number;
  readonly attempts: number;
  readonly history: readonly HistoryEntry[];
  /** Since it was accepted or last replayed. */
  readonly ageMs: number;
  readonly replayedAt: number | null;
  /** Null if it has to be read by itself. */
  readonly firstPart: Uint8Array | null;
  /** Sealed. */
  readonly tags: Uint8Array | null;
  readonly sequence: string | null;
  /** What is left of the schedule's wait. Above 0, a recovery or a replay has brought this attempt forward. */
  readonly plannedInMs: number;
  /** As in `Wait`. */
  readonly early: number;
  /** No request may start after this. */
  readonly expiresInMs?: number | undefined;
}

/** How a delivery's wait may be cut short. */
export interface Wait {
  /** The endpoint's key, or the host: a success there, after now, does it. Null if none may. */
  readonly awaits: string | null;
  /** It is not cut shorter than this. */
  readonly atLeastMs: number;
  /** 0 if no success has brought it forward yet, 1 if only one elsewhere on the host has, and one more for each since. */
  readonly early: number;
}

export interface Success {
  readonly host: string;
  readonly endpoint: string;
  readonly agoMs: number;
}

/** A pending delivery as a process of format 1 left it. */
export interface Stray {
  readonly id: string;
  readonly lane: string;
  readonly destination: string;
  readonly host: string;
  readonly step: number;
  readonly history: readonly HistoryEntry[];
  readonly dueAt: number;
  /** As in `Claimed`. */
  readonly firstPart: Uint8Array | null;
}

export interface Adoption extends Pick<Stray, 'id' | 'step' | 'dueAt' | 'lane'> {
  readonly wait: Wait;
}

/** A delivery that an earlier release stored, and that a search can't find yet. */
export interface Unindexed extends Pick<Claimed, 'id' | 'retryId' | 'lane' | 'firstPart'> {
  /** 1 if it has been met before, without its encryption key. */
  readonly seen: number;
}

export interface Indexed {
  readonly id: string;
  readonly terms: readonly string[];
}

export interface Settlement extends Lease {
  readonly status: Status;
  readonly category: Category | null;
  /** Until the next attempt. Null keeps a pending delivery's place in its lane. */
  readonly delayMs: number | null;
  readonly step: number;
  readonly attempts: number;
  readonly history: readonly HistoryEntry[];
  /** Sealed. Null keeps the one before. */
  readonly response: Uint8Array | null;
  /** The one that it was claimed with. */
  readonly sequence: string | null;
  /** Likewise. News of an arrival that comes after its lease has ended counts only if there has been no replay since. */
  readonly replayedAt: number | null;
  /** After a failed attempt. */
  readonly wait?: Wait;
  /** After an attempt that met a full receiver, and spent no step. It is for the log. */
  readonly full?: true;
  readonly evidence?: Evidence | undefined;
  /** The id of the pause that it waits for, out of its lane's way. */
  readonly parkedBy?: string | undefined;
  /** Its destination's `notify.events`. */
  readonly events?: readonly EventType[] | undefined;
  /** Of the app's trace. It is for the log, and is not stored. */
  readonly traceId?: string | undefined;
}

export const PROBE_CANDIDATES = 256;

export interface Want {
  readonly lane: string;
  readonly count: number;
  /** Takes the likeliest to succeed: of the `PROBE_CANDIDATES` that came due last, the last accepted of those tried least. */
  readonly probe?: boolean;
}

export interface LaneHead {
  readonly lane: string;
  /** Negative when overdue. */
  readonly dueInMs: number;
}

export interface Delivery {
  readonly id: string;
  readonly retryId: string;
  readonly lane: string;
  readonly status: Status;
  readonly category: Category | null;
  readonly destination: string;
  readonly host: string;
  readonly method: string;
  readonly attempts: number;
  readonly history: readonly HistoryEntry[];
  readonly createdAt: number;
  /** When it took on its present status. */
  readonly statusAt: number;
  readonly dueAt: number | null;
  /** Set while it is pending. */
  readonly awaited?: Awaited;
  readonly replayedAt: number | null;
  /** Sealed. */
  readonly tags: Uint8Array | null;
  /** Whether it was answered synchronously, and kept by `delivery.record`. */
  readonly recorded: boolean;
  /** Set once its `delivery.expireAfter` has passed, whatever its status. */
  readonly expired?: true;
}

export interface Discarded {
  readonly id: string;
  /** It was delivered, or an attempt is under way or has left it in doubt. */
  readonly mayHaveArrived: boolean;
  /** Set if it is known to have been delivered. */
  readonly arrived?: true;
  /** Its holder may still start a request for this long. */
  readonly startsWithinMs: number;
}

export interface Filter {
  readonly status?: Status | undefined;
  readonly category?: Category | undefined;
  readonly destination?: string | undefined;
  /** `name:port`, or `name:` for any port. */
  readonly host?: string | undefined;
  /** Unix milliseconds, compared with `statusAt`. */
  readonly since?: number | undefined;
  /** Likewise. It is the first moment that is left out. */
  readonly until?: number | undefined;
  /** The lowest id. It spares a walk that knows its end from going on past it. */
  readonly least?: string | undefined;
  /** Only those that have one of these terms, or this id. */
  readonly match?: { readonly terms: readonly string[]; readonly id?: string | undefined } | undefined;
}

export interface StatusCounts extends Readonly<Record<Status, number>> {
  readonly oldestPendingAgeMs: number;
}

export interface HostCount {
  readonly host: string;
  readonly pending: number;
  readonly dead: number;
  readonly oldestPendingAt: number | null;
  readonly failingSince: number | null;
  /** The delivery that failed then, if it is still kept. */
  readonly failedId: string | null;
}

export interface CensusOptions {
  /** How many hosts to list, once it has caught up. */
  readonly hosts?: number;
  /** The store is short of room, so nothing is to be added to it. */
  readonly tight?: boolean;
}

/** `counting` has more steps to take, and `locked` means that another process is taking one. */
export type Census =
  | { readonly state: 'counting' | 'locked' }
  | { readonly state: 'exact' | 'approximate'; readonly hosts: readonly HostCount[] };

/** `locked` means that some deliveries were passed over, since another transaction has them or has deleted them. */
export type IndexResult = 'done' | 'locked' | 'no-room';

/**
 * One queue in one database. Each method is one transaction, and settles in bounded time. It connects on first use and
 * again after a failure. A write that may have been made rejects with `InDoubt`. Waits go in and come out as durations, so that only the database's clock ever counts.
 */
export interface Store extends PauseStore {
  /** Durable once it resolves. The results are in the order of `deliveries`. */
  insert(deliveries: readonly NewDelivery[], maxPending: number): Promise<Insertion[]>;
  /** In order. Each supersedes the dead record of an earlier send of its call. False means no room: nothing was done. */
  record(sightings: readonly Sighting[]): Promise<boolean>;
  /** Deletes up to `limit` dead records that were never replayed, oldest first, and says whether there may be more. */
  evict(limit: number): Promise<boolean>;
  /** For notifications. Deletes up to `limit` of the oldest pending ones, while there are over `keep`, and says how many. */
  shed(keep: number, limit: number): Promise<number>;

  /**
   * Frees what dead workers held. `returning` says that this process has just started, or been without the store, as others
   * may have been: they first get time to renew. False means that another process has this queue to itself for now.
   */
  recover(returning?: boolean): Promise<boolean>;
  /** The lanes that have unclaimed deliveries, in order of name. */
  lanes(after: string, limit: number): Promise<LaneHead[]>;
  /**
   * Leases due deliveries, longest due first. `heads` tells when each of those lanes next has one. A delivery whose last
   * holder ended without a word has that in its history.
   */
  claim(
    wants: readonly Want[],
    leaseMs: number,
    terms?: Omit<Renewal, 'id'>,
  ): Promise<{ claimed: Claimed[]; heads: LaneHead[] }>;
  /**
   * Leases up to `limit` that have expired, wherever they wait, with no right to send. `more` says that another call may
   * find others.
   */
  claimExpired(token: string, leaseMs: number, limit: number): Promise<{ claimed: Claimed[]; more: boolean }>;
  /** Likewise for those whose endpoint has been disabled. */
  claimDisabled(token: string, leaseMs: number, limit: number): Promise<{ claimed: Claimed[]; more: boolean }>;
  /** Hands back, untouched, whatever a claim with this token took. */
  unclaim(token: string): Promise<void>;
  /** The results are in the order of `leases`. */
  renew(leases: readonly Renewal[], leaseMs: number): Promise<RenewalResult[]>;
  /**
   * `ids` are those whose settlements now stand, if only from an earlier try; the others are dropped. Each delivery may be
   * named once. `heads` have the next of a sequence, and `disabled` says that an endpoint has just been.
   */
  settle(settlements: readonly Settlement[]): Promise<{ ids: string[]; heads: LaneHead[]; disabled?: true }>;
  /**
   * Brings forward about `limit` of the deliveries that wait for these successes. `more` says that others may be left, and
   * `locked` that some are left, but other transactions have them all.
   */
  hasten(successes: readonly Success[], limit: number): Promise<{ heads: LaneHead[]; more: boolean; locked?: true }>;
  /** Whether a pending delivery is in this sequence. */
  hasSequence(sequence: string): Promise<boolean>;
  /** Looks through `limit` pending deliveries, in order of id. `next` is where to go on, and empty at the end. */
  strays(after: string, limit: number): Promise<{ strays: Stray[]; next: string }>;
  /** False means that it passed over some, which are locked or have changed since `strays` gave them. */
  adopt(adoptions: readonly Adoption[]): Promise<boolean>;
  /**
   * Looks through `limit` deliveries, and pages like `strays`. Without `after`, it starts from the mark: the id up to which
   * all have been looked at. `mark` is where that can move to once these are indexed, if anywhere.
   */
  unindexed(after: string | undefined, limit: number): Promise<{ found: Unindexed[]; next: string; mark?: string }>;
  /** Replaces their terms. If all are done it moves the mark, though never back. */
  index(deliveries: readonly Indexed[], mark?: string): Promise<IndexResult>;
  /** Moves on those of `limit` sequences whose first delivery was finished or deleted by other means. Pages like `strays`. */
  mendSequences(after: string, limit: number): Promise<string>;
  /** Keeps the counts quick to read. */
  foldCounts(): Promise<void>;
  /** Corrects the counts where rows have been deleted by hand, and few are left. */
  recount(): Promise<void>;
  part(id: string, index: number): Promise<Uint8Array | undefined>;
  /** Deletes up to `limit` of each kind of expired row, and says whether there may be more. */
  prune(keepDeliveredMs: number, keepDeadMs: number, limit: number): Promise<boolean>;

  counts(): Promise<StatusCounts>;
  /** Takes one step in counting the deliveries by host. */
  census(options: CensusOptions): Promise<Census>;
  /** Newest first, starting below the id `before`. */
  list(filter: Filter, before: string | undefined, limit: number): Promise<Delivery[]>;
  find(id: string): Promise<(Delivery & { readonly response: Uint8Array | null }) | undefined>;
  /**
   * These two return those that they changed. With `only`, they pass over deliveries of any other status, and with
   * `sparing`, those that `whySkipped` gives a reason for. Otherwise the replay of a finished one lifts an expiry that has passed.
   */
  replay(ids: readonly string[], only?: Status, sparing?: boolean): Promise<string[]>;
  discard(ids: readonly string[], only?: Status, subscriptions?: Subscriptions): Promise<Discarded[]>;

  close(): Promise<void>;
}

/** A queue, and the one that has its notifications. They share a connection, which closing either ends. */
export interface Stores extends Store {
  readonly notifications: Store;
}

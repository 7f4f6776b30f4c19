import type { CircuitReport } from './report.ts';

/** News waits for the sender's next heartbeat, and then for the hearer's. */
const HEARD_AFTER_MS = 300;

/** What the other processes of the fleet last said of one circuit, and the share of its pace that this leaves. */
export class Peers {
  /** By member. */
  readonly reports: ReadonlyMap<string, CircuitReport>;
  readonly waiting: number = 0;
  /** The processes with calls waiting. */
  readonly pressed: number = 0;
  /** Those that send with no calls waiting, and their attempts a second. */
  readonly #unpressed: number = 0;
  readonly #using: number = 0;
  readonly failedAt: number;

  constructor(reports: ReadonlyMap<string, CircuitReport>, before?: Peers) {
    this.reports = reports;
    this.failedAt = before?.failedAt ?? Number.NEGATIVE_INFINITY;
    for (const { waiting, sending, failedAt } of reports.values()) {
      this.waiting += waiting;
      this.failedAt = Math.max(this.failedAt, failedAt ?? this.failedAt);
      if (waiting > 0) this.pressed++;
      else if (sending > 0) {
        this.#unpressed++;
        this.#using += sending;
      }
    }
  }

  /** How long the results of their attempts take to be known here. */
  get lagMs(): number {
    return this.pressed + this.#unpressed > 0 ? HEARD_AFTER_MS : 0;
  }

  /** Processes with calls waiting share equally whatever the others leave of the fleet's `rate`. */
  shareOf(rate: number): number {
    return Math.max((rate - this.#using) / (this.pressed + 1), rate / (this.pressed + this.#unpressed + 1));
  }

  /**
   * The time nearest to `near` at which the process at `place` should have a turn. The turns of those with calls waiting
   * are spread evenly, since a receiver refuses calls that come in bunches. The first of them keeps its own time.
   */
  turnNear(near: number, place: number, turnMs: number): number | undefined {
    const before = [...this.reports.values()].filter((report) => report.waiting > 0 && report.place < place);
    const firstTurnAt = before.sort((a, b) => a.place - b.place)[0]?.turnAt;
    if (firstTurnAt === undefined || turnMs === 0) return undefined;
    const slotAt = firstTurnAt + (turnMs * before.length) / (this.pressed + 1);
    return slotAt + turnMs * Math.round((near - slotAt) / turnMs);
  }
}

export const NO_PEERS = new Peers(new Map());

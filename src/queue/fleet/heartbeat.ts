import { randomUUID } from 'node:crypto';
import type { Timer } from '../../base/clock.ts';
import type { FleetExchange, MemberReport } from '../../gate/fleet.ts';
import type { Context } from '../context.ts';
import { FaultLog } from '../fault-log.ts';
import type { Database } from '../sql/database.ts';

const BEAT_MS = 1000;
const LEAST_GAP_MS = 200;
/** A member that has been silent for this long is not counted, and counts itself as lost. */
const SILENT_MS = 5000;
/** Rows that nobody needs any more are deleted this often, once they are this old. */
const SWEEP_MS = 60_000;
const MAX_MEMBERS = 1000;
const MAX_REPORT_BYTES = 16 * 1024;
const NOTHING = 'null';

/** A beat that a crash loses is replaced a second later, so it waits for neither the disk nor a standby. */
const WRITE = `INSERT INTO postern_members (queue, member, seen_at, report) VALUES (:queue, :member, :now, :report)
  ON CONFLICT (queue, member) DO UPDATE SET seen_at = excluded.seen_at, report = excluded.report
  RETURNING set_config('synchronous_commit', 'off', true)`;
const READ = `SELECT member, seen_at, report FROM postern_members
  WHERE queue = :queue AND member <> :member AND seen_at > :since LIMIT ${MAX_MEMBERS - 1}`;
const LEAVE = 'DELETE FROM postern_members WHERE queue = :queue AND member = :member';
const sweep = (table: string, key: string, stale: string): string =>
  `DELETE FROM ${table} WHERE queue = :queue AND ${key} = ANY (ARRAY(
    SELECT ${key} FROM ${table} WHERE queue = :queue AND ${stale} LIMIT 5000 FOR UPDATE SKIP LOCKED))`;
const SWEEPS = [
  sweep('postern_members', 'member', 'seen_at < :before'),
  sweep('postern_limits', 'name', 'booked_until_us < :before * 1000'),
];

type Row = { member: string; seen_at: number; report: string };

function reportsIn(rows: readonly Row[], now: number): MemberReport[] {
  return rows.flatMap(({ member, seen_at, report }) => {
    try {
      return report === NOTHING ? [] : [{ member, ageMs: Math.max(0, now - seen_at), report: JSON.parse(report) }];
    } catch {
      return [];
    }
  });
}

/** Tells the processes that share a PostgreSQL queue of each other, in one transaction a second. No call waits for it. */
export class Heartbeat {
  readonly #context: Pick<Context, 'clock' | 'random' | 'log'>;
  readonly #database: Database;
  readonly #exchange: FleetExchange | undefined;
  readonly #self: { readonly queue: string; readonly member: string };
  readonly #faults: FaultLog;
  readonly #startedAt: number;
  #members = 0;
  #heardAt: number | undefined;
  #beganAt = Number.NEGATIVE_INFINITY;
  #sweptAt = Number.NEGATIVE_INFINITY;
  #beating: Promise<void> | undefined;
  #timer: Timer | undefined;
  #news = false;
  #stopped = false;

  constructor(
    context: Pick<Context, 'clock' | 'random' | 'log'>,
    database: Database,
    queue: string,
    exchange?: FleetExchange,
  ) {
    this.#context = context;
    this.#database = database;
    this.#exchange = exchange;
    this.#self = { queue, member: randomUUID() };
    this.#faults = new FaultLog(
      context,
      'this process has lost touch with its fleet',
      'this process is back in its fleet',
    );
    this.#startedAt = context.clock.now();
    exchange?.onNews(() => this.hurry());
    this.#schedule();
  }

  /** This one included. 0 while it is out of touch. */
  get members(): number {
    return this.#lost ? 0 : this.#members;
  }

  /** Brings the next beat forward. */
  hurry(): void {
    if (this.#news) return;
    this.#news = true;
    if (!this.#beating) this.#schedule();
  }

  /** Never rejects. If the database can't be told, the others notice the silence. */
  async stop(): Promise<void> {
    this.#stopped = true;
    this.#context.clock.cancel(this.#timer);
    await this.#beating;
    if (this.members > 0) await this.#database.transact('work', (tx) => tx.query(LEAVE, this.#self)).catch(() => {});
  }

  get #lost(): boolean {
    return this.#context.clock.now() - (this.#heardAt ?? this.#startedAt) > SILENT_MS;
  }

  #schedule(): void {
    const { clock, random } = this.#context;
    clock.cancel(this.#timer);
    if (this.#stopped) return;
    // Pods that started together drift apart.
    const gap = this.#news ? LEAST_GAP_MS : BEAT_MS * (0.9 + 0.1 * random());
    this.#timer = clock.after(Math.max(0, this.#beganAt + gap - clock.now()), () => {
      this.#beganAt = clock.now();
      this.#news = false;
      this.#beating = this.#beat()
        .catch((error) => {
          if (this.#lost && !this.#stopped) this.#faults.raise(error);
        })
        .then(() => {
          this.#beating = undefined;
          this.#schedule();
        });
    });
  }

  async #beat(): Promise<void> {
    const { clock } = this.#context;
    const sweeping = this.#beganAt - this.#sweptAt > SWEEP_MS;
    const { rows, now, readAt } = await this.#database.transact('work', async (tx) => {
      const readAt = clock.now();
      await tx.query(WRITE, { ...this.#self, report: this.#report() });
      const rows = await tx.query<Row>(READ, { ...this.#self, since: tx.now - SILENT_MS });
      if (sweeping) for (const sql of SWEEPS) await tx.query(sql, { ...this.#self, before: tx.now - SWEEP_MS });
      return { rows, now: tx.now, readAt };
    });
    if (sweeping) this.#sweptAt = this.#beganAt;
    this.#members = rows.length + 1;
    // A process that was frozen in mid-beat must not take old reports for new.
    this.#exchange?.hear(reportsIn(rows, now + clock.now() - readAt), this.#members);
    this.#heardAt = clock.now();
    this.#faults.clear();
  }

  #report(): string {
    const text = JSON.stringify(this.#exchange?.report() ?? null);
    return Buffer.byteLength(text) > MAX_REPORT_BYTES ? NOTHING : text;
  }
}

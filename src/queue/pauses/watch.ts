import { type Timer, within } from '../../base/clock.ts';
import type { KnownPause, Pauses } from '../../pipeline/pauses/pauses.ts';
import type { Context } from '../context.ts';
import { FaultLog } from '../fault-log.ts';
import type { StoredPause } from '../store/pauses.ts';
import { PeriodicTask } from '../worker/periodic-task.ts';
import { viewOf } from './views.ts';

const LOOK_MS = 1000;
const PAGE = 2000;
/** The longest that calls wait for a read: after a start, which has to connect, and after a freeze. */
const PATIENCE_MS = { start: 5000, thaw: 1000 };
/** A process whose timers have stood still for longer may have missed a pause. */
const FROZEN_MS = 2000;
/** Rows that have ended are deleted without a word, so now and then all is read afresh. */
const AFRESH_MS = 600_000;

type Needs = Pick<Context, 'store' | 'cipher' | 'clock' | 'log'>;

/** Keeps this process's copy of the pauses up to date, by asking the store once a second what has changed. */
export class PauseWatch {
  /** Whether they have been read. No stored delivery goes before that. */
  known = false;
  /** As the store last said. */
  chores = false;
  onChange: () => void = () => {};
  readonly #context: Needs;
  readonly #pauses: Pauses;
  readonly #faults: FaultLog;
  readonly #task: PeriodicTask;
  #serial = 0;
  /** When all was last read. Unset after a failure, since the database may come back as an older copy. */
  #wholeAt: number | undefined;
  #reading: Promise<unknown> = Promise.resolve();
  #queued: Promise<void> | undefined;
  #catchingUp: Promise<void> | undefined;
  #pulseAt = 0;
  #pulse: Timer | undefined;

  constructor(context: Needs, pauses: Pauses) {
    this.#context = context;
    this.#pauses = pauses;
    this.#faults = new FaultLog(
      context,
      'cannot read the pauses, so goes by those it knows',
      'reading the pauses again',
    );
    this.#task = new PeriodicTask(context.clock, async () => {
      await this.refresh().catch(() => {});
      return LOOK_MS;
    });
    this.#waitForRead(PATIENCE_MS.start);
    this.#beat();
    void this.#task.run();
    pauses.catchUp = () => {
      this.#noticeFreeze();
      return this.#catchingUp;
    };
  }

  /** Resolves once the copy has all that was committed before this call. */
  refresh(): Promise<void> {
    this.#queued ??= this.#reading.then(() => {
      this.#queued = undefined;
      const read = this.#read();
      this.#reading = read.then(
        () => this.#faults.clear(),
        (error) => {
          this.#wholeAt = undefined;
          if (this.#pulse) this.#faults.raise(error);
        },
      );
      return read;
    });
    return this.#queued;
  }

  stop(): void {
    this.#task.stop();
    this.#context.clock.cancel(this.#pulse);
    this.#pulse = undefined;
    this.#pauses.catchUp = undefined;
  }

  #beat(): void {
    const { clock } = this.#context;
    this.#pulseAt = clock.now();
    this.#pulse = clock.after(LOOK_MS, () => {
      this.#noticeFreeze();
      this.#beat();
    });
  }

  #noticeFreeze(): void {
    const now = this.#context.clock.now();
    if (now - this.#pulseAt <= FROZEN_MS) return;
    this.#pulseAt = now;
    this.#waitForRead(PATIENCE_MS.thaw);
  }

  #waitForRead(patienceMs: number): void {
    if (this.#catchingUp) return;
    // A first failure may be no more than a connection that had gone stale.
    const read = this.refresh().catch(() => this.refresh());
    this.#catchingUp = within(this.#context.clock, patienceMs, read).then(() => {
      this.#catchingUp = undefined;
    });
  }

  async #read(): Promise<void> {
    const { store, clock } = this.#context;
    const whole = this.#wholeAt === undefined || clock.now() - this.#wholeAt > AFRESH_MS;
    const news: KnownPause[] = [];
    let after = whole ? 0 : this.#serial;
    for (let more = true; more; ) {
      const { now, serial, changed, chores } = await store.pauseChanges(after, PAGE);
      if (!whole && serial < after) {
        this.#wholeAt = undefined;
        return this.#read();
      }
      const offset = clock.now() - now;
      for (const each of changed) {
        const { id, target, kind, host, startedAt, endsAt, earlierMs } = each;
        const until = (endsAt ?? Number.POSITIVE_INFINITY) + offset;
        news.push({ id, target, kind, host, since: startedAt + offset, until, earlierMs });
        if (each.serial > this.#serial) this.#announce(each, now);
      }
      more = changed.length === PAGE;
      after = Math.max(changed.at(-1)?.serial ?? 0, more ? 0 : serial);
      this.chores = chores;
    }
    this.#serial = after;
    if (whole) this.#wholeAt = clock.now();
    const changed = news.length > 0 || (whole && this.#pauses.size > 0);
    if (changed) this.#pauses.learn(news, whole);
    const first = !this.known;
    this.known = true;
    if (changed || first) this.onChange();
  }

  /** A start tells only of the pauses that are in force. */
  #announce(pause: StoredPause, now: number): void {
    const { cipher, log } = this.#context;
    // On PostgreSQL a read can see a resume that began after it did. A serial is the time of its change, in microseconds.
    const ended = pause.endsAt !== null && pause.endsAt <= Math.max(now, pause.serial / 1000);
    if (!this.known && (ended || pause.kind === 'disabled')) return;
    const { id, scope, host, destination, by, reason, until, delivery_id } = viewOf(cipher, pause);
    const fields = { pause_id: id, scope, host: host ?? undefined, destination: destination ?? undefined };
    if (ended) log.info(fields, pause.kind === 'paused' ? 'calls resumed' : 'endpoint enabled');
    else if (pause.kind === 'paused') log.info({ ...fields, by, reason, until }, 'calls paused');
    else log.warn({ ...fields, delivery_id, reason }, 'endpoint disabled');
  }
}

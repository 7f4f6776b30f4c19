import { mayHoldWork } from '../../config/schema/store-settings.ts';
import type { Context } from '../context.ts';
import type { QueueGauges } from '../contract.ts';
import { FaultLog } from '../fault-log.ts';
import type { Successes } from '../pauses/successes.ts';
import type { PauseWatch } from '../pauses/watch.ts';
import { isFenced, keyIdOfLane } from '../store/lane-name.ts';
import { BREATH_MS, Indexing, Repairs } from '../upgrade/repairs.ts';
import { RENEW_MS } from './leases.ts';
import { PeriodicTask } from './periodic-task.ts';
import type { Recovery } from './recovery.ts';
import type { Worker } from './worker.ts';

const TICK_MS = 1000;
/** A longer silence between two renewals is an outage, which other processes may have had too. */
const OUTAGE_MS = RENEW_MS + 3000;
const PRUNE_MS = 5000;
const PAGE = 1000;

/** The worker's background: leases, the search for due work, the gauges, recovery, repairs and retention. */
export class Upkeep {
  readonly #context: Context;
  readonly #worker: Worker;
  readonly #watch: PauseWatch | undefined;
  readonly #storeFaults: FaultLog;
  readonly #keyFaults: FaultLog;
  readonly #ticker: PeriodicTask;
  readonly #renewer: PeriodicTask;
  readonly #repairers: PeriodicTask[];
  readonly #tasks: PeriodicTask[];
  #counts: { readonly gauges: QueueGauges; readonly at: number } | undefined;
  #role: 'unknown' | 'working' | 'standby' = 'unknown';
  #recoveredAt = Number.NEGATIVE_INFINITY;
  #cursor = '';
  #hurried = false;
  /** Only a fenced delivery can expire, so a queue that has shown none is spared the search. */
  #sawFence = false;

  constructor(
    context: Context,
    worker: Worker,
    recovery: Recovery,
    pausing?: { watch: PauseWatch; successes: Successes },
  ) {
    const { clock, store, settings } = context;
    this.#context = context;
    this.#worker = worker;
    this.#watch = pausing?.watch;
    this.#storeFaults = new FaultLog(context, 'cannot read the store', 'the store is back');
    this.#keyFaults = new FaultLog(context, 'deliveries are waiting for their encryption key', '');
    this.#ticker = new PeriodicTask(clock, () => this.#tick());
    // By itself, so that no slow read can make a lease lapse.
    this.#renewer = new PeriodicTask(clock, () => this.#renew());
    const repairs = new Repairs(context);
    const indexing = new Indexing(context);
    this.#repairers = [
      this.#job('cannot check the queue', 'checking the queue again', PRUNE_MS, () => this.working && repairs.page()),
    ];
    // Nothing searches notifications.
    if (context.noun === 'delivery')
      this.#repairers.push(
        this.#job('cannot index deliveries', 'indexing again', PRUNE_MS, () => this.working && indexing.page()),
      );
    this.#tasks = [
      this.#ticker,
      this.#renewer,
      ...this.#repairers,
      this.#job(
        'cannot bring deliveries forward',
        'bringing deliveries forward again',
        TICK_MS,
        async () => (await recovery.act(worker)) && BREATH_MS,
      ),
      this.#job(
        'cannot delete old deliveries',
        'deleting old deliveries again',
        PRUNE_MS,
        async () => this.working && (await store.prune(settings.keepDelivered, settings.keepDead, PAGE)) && BREATH_MS,
      ),
    ];
    if (context.noun === 'delivery')
      this.#tasks.push(
        this.#job('cannot count deliveries by host', 'counting by host again', PRUNE_MS, async () => {
          const startedAt = clock.now();
          const more = this.working && (await store.census({})).state === 'counting';
          return more && Math.max(BREATH_MS, 4 * (clock.now() - startedAt));
        }),
        this.#job(
          'cannot expire deliveries',
          'expiring deliveries again',
          TICK_MS,
          async () => this.#sawFence && (await worker.expire()) && BREATH_MS,
        ),
      );
    if (pausing) {
      const { watch, successes } = pausing;
      this.#tasks.push(
        this.#job('cannot act on the pauses', 'acting on the pauses again', TICK_MS, async () => {
          const more = [await successes.tell()];
          if (this.working && watch.chores) more.push(await store.tendPauses(PAGE), await worker.endDisabled());
          return more.includes(true) && BREATH_MS;
        }),
      );
    }
    for (const task of this.#tasks) void task.run();
  }

  get working(): boolean {
    return this.#role === 'working';
  }

  get standingBy(): boolean {
    return this.#role === 'standby';
  }

  gauges(): QueueGauges | undefined {
    if (!this.#counts) return undefined;
    const { pending, dead, oldestPendingAgeMs } = this.#counts.gauges;
    // The backlog goes on ageing while the store cannot be read, and an alert on it should fire.
    const sinceMs = pending > 0 ? this.#context.clock.now() - this.#counts.at : 0;
    return { pending, dead, oldestPendingAgeMs: oldestPendingAgeMs + sinceMs };
  }

  /** Looks at the store now rather than on the next tick. */
  hurry(): void {
    void this.#ticker.run();
  }

  /** The first delivery may just have created the store. */
  noteStored(): void {
    if (!this.#hurried) this.hurry();
    this.#hurried = true;
  }

  stop(): void {
    for (const task of this.#tasks) task.stop();
  }

  async #tick(): Promise<number> {
    const { store, clock } = this.#context;
    try {
      this.#counts = { gauges: await store.counts(), at: clock.now() };
      if (!this.working) await this.#findRole();
      await this.#worker.leases.undoLostClaim();
      const more = this.working && (await this.#survey());
      this.#worker.enable(this.working && this.#watch?.known !== false);
      if (this.working) await store.foldCounts();
      this.#storeFaults.clear();
      return more ? 5 * BREATH_MS : TICK_MS;
    } catch (error) {
      this.#storeFaults.raise(error);
      return TICK_MS;
    }
  }

  async #renew(): Promise<number> {
    const { clock } = this.#context;
    const startedAt = clock.now();
    try {
      // Renewal comes first, so that this process does not take its own work for a dead worker's.
      await this.#worker.leases.renew();
      if (this.working) await this.#findRole();
      this.#worker.lanes.forgetIdle();
      return Math.max(TICK_MS, RENEW_MS - (clock.now() - startedAt));
    } catch (error) {
      this.#storeFaults.raise(error);
      return TICK_MS;
    }
  }

  /** Whoever works also frees what dead workers held. */
  async #findRole(): Promise<void> {
    const { store, clock, settings, log } = this.#context;
    if (!mayHoldWork(settings)) return;
    const role = (await store.recover(clock.now() - this.#recoveredAt > OUTAGE_MS)) ? 'working' : 'standby';
    this.#recoveredAt = clock.now();
    if (role !== this.#role && role === 'standby') {
      log.warn('another process is delivering from this SQLite file; this one stores calls, and takes over if it ends');
    } else if (role !== this.#role && this.#role === 'standby') log.info('taking over the delivering');
    const began = role === 'working' && !this.working;
    this.#role = role;
    if (began) for (const task of this.#repairers) void task.run();
  }

  /** Finds work that this process did not add itself, a page of lanes at a time. Says whether more pages follow. */
  async #survey(): Promise<boolean> {
    const { store, cipher } = this.#context;
    const heads = await store.lanes(this.#cursor, PAGE);
    for (const { lane, dueInMs } of heads) {
      this.#sawFence ||= isFenced(lane);
      const problem = cipher.problemWith(keyIdOfLane(lane));
      if (problem) this.#keyFaults.raise(`a pending delivery is ${problem}`);
      else this.#worker.wake(lane, dueInMs);
    }
    this.#cursor = heads[PAGE - 1]?.lane ?? '';
    return heads.length === PAGE;
  }

  /** `step` says how soon to go on, or with false that there is no hurry. */
  #job(failed: string, mended: string, everyMs: number, step: () => false | Promise<number | false>): PeriodicTask {
    const faults = new FaultLog(this.#context, failed, mended);
    return new PeriodicTask(this.#context.clock, async () => {
      try {
        const waitMs = await step();
        faults.clear();
        return waitMs || everyMs;
      } catch (error) {
        faults.raise(error);
        return everyMs;
      }
    });
  }
}

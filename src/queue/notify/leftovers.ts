import type { Context } from '../context.ts';
import type { Store } from '../store/store.ts';
import { BREATH_MS } from '../upgrade/repairs.ts';
import { PeriodicTask } from '../worker/periodic-task.ts';

const LOOK_MS = 60_000;
/** About as long as a process with `notify` goes on trying. */
const KEEP_MS = 7 * 86_400_000;
const PAGE = 500;

/**
 * Looks after the notifications in a process that has no `notify`. It claims none, since another process may have it, as
 * during a rollout. It says that they wait, and drops those that nobody has sent in a week.
 */
export class Leftovers {
  /** Undefined while there are none. */
  pending: number | undefined;
  readonly #context: Pick<Context, 'clock' | 'log'>;
  readonly #store: Store;
  readonly #task: PeriodicTask;

  constructor(context: Pick<Context, 'clock' | 'log'>, store: Store) {
    this.#context = context;
    this.#store = store;
    // The upkeep reports a store that can't be read.
    this.#task = new PeriodicTask(context.clock, () => this.#look().catch(() => LOOK_MS));
    void this.#task.run();
  }

  stop(): void {
    this.#task.stop();
  }

  async #look(): Promise<number> {
    const { clock, log } = this.#context;
    const { pending, oldestPendingAgeMs } = await this.#store.counts();
    if (pending > 0 && !this.pending) {
      const message = 'notifications wait, and this process has no notify; set it, or they are dropped after a week';
      log.warn({ pending, queue: 'notifications' }, message);
    }
    this.pending = pending || undefined;
    if (oldestPendingAgeMs <= KEEP_MS) return LOOK_MS;
    const old = await this.#store.list({ status: 'pending', until: clock.wall() - KEEP_MS }, undefined, PAGE);
    const { length: dropped } = await this.#store.discard(old.map(({ id }) => id));
    if (dropped === 0) return LOOK_MS;
    log.error({ dropped, queue: 'notifications' }, 'notifications were dropped, since none was sent in a week');
    return BREATH_MS;
  }
}

import type { Logger } from '../../base/logger.ts';
import { Pauses } from '../../pipeline/pauses/pauses.ts';
import type { Context } from '../context.ts';
import { drain } from '../drain.ts';
import { FaultLog } from '../fault-log.ts';
import type { Store } from '../store/store.ts';
import { BREATH_MS } from '../upgrade/repairs.ts';
import { PeriodicTask } from '../worker/periodic-task.ts';
import { Recovery } from '../worker/recovery.ts';
import { Upkeep } from '../worker/upkeep.ts';
import { Worker } from '../worker/worker.ts';
import { type NotifyWiring, notificationSender } from './sender.ts';

const SHED_MS = 5000;
const PAGE = 1000;

/** Marks each line, since the worker's and the upkeep's read the same for either queue. What goes well is not news. */
function marked(log: Logger): Logger {
  const at =
    (level: keyof Logger) =>
    (first: object | string, message = ''): void =>
      typeof first === 'string'
        ? log[level]({ queue: 'notifications' }, first)
        : log[level]({ ...first, queue: 'notifications' }, message);
  return { ...log, info: at('debug'), warn: at('warn'), error: at('error') };
}

/** Sends what `notify` has stored. It is a second worker, on a queue of its own, so it takes no slot from deliveries. */
export class Notifier {
  readonly #context: Context;
  readonly #sender: ReturnType<typeof notificationSender>;
  readonly #worker: Worker;
  readonly #recovery: Recovery;
  readonly #upkeep: Upkeep;
  readonly #shedder: PeriodicTask;
  readonly #faults: FaultLog;

  constructor({ settings, cipher, clock, random, log }: Context, store: Store, wiring: NotifyWiring) {
    const shared = { cipher, clock, random };
    this.#sender = notificationSender(wiring, shared, (destination) => this.#recovery.hear(destination, '/'));
    this.#context = {
      ...shared,
      store,
      // No pause holds an event.
      pauses: new Pauses(clock),
      rereadPauses: async () => {},
      // Nothing lists a notification, so a finished one is of no use.
      settings: { ...settings, keepDelivered: 0, keepDead: 0 },
      sender: this.#sender,
      log: marked(log),
      noun: 'notification',
      eventsOf: () => undefined,
    };
    this.#worker = new Worker(this.#context);
    this.#recovery = new Recovery(this.#context);
    this.#upkeep = new Upkeep(this.#context, this.#worker, this.#recovery);
    this.#faults = new FaultLog(this.#context, 'cannot limit the notifications', 'limiting the notifications again');
    this.#shedder = new PeriodicTask(clock, () => this.#shed());
    void this.#shedder.run();
  }

  /** Undefined until the store has been read. */
  get pending(): number | undefined {
    return this.#upkeep.gauges()?.pending;
  }

  /** Resolves once those that are due now have been tried. It does not wait for an app that has gone. */
  async flush(): Promise<void> {
    if (this.#upkeep.standingBy) return;
    this.#upkeep.hurry();
    await drain(this.#context, this.#worker, this.#recovery, this.#context.clock.now() + 500);
  }

  /** As the worker's. */
  close(): Promise<void> {
    return this.#worker.close();
  }

  abort(): void {
    this.#shedder.stop();
    this.#upkeep.stop();
    this.#worker.abort();
    this.#sender.close();
  }

  async #shed(): Promise<number> {
    const { store, settings, log } = this.#context;
    try {
      const dropped = this.#upkeep.working ? await store.shed(settings.maxPending, PAGE) : 0;
      this.#faults.clear();
      if (dropped > 0) {
        const why = 'to stay within store.maxPending, store.maxSize or the disk; make notify.url answer';
        log.error({ dropped }, `the oldest notifications were dropped, ${why}`);
      }
      return dropped >= PAGE ? BREATH_MS : SHED_MS;
    } catch (error) {
      this.#faults.raise(error);
      return SHED_MS;
    }
  }
}

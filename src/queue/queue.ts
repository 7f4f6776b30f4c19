import { type Clock, type Random, type Timer, within } from '../base/clock.ts';
import type { Logger } from '../base/logger.ts';
import { forDestination } from '../config/policy/notify.ts';
import type { StoreLogin } from '../config/schema/store-settings.ts';
import { type StoreSettings, sqlitePath } from '../config/schema/store-settings.ts';
import type { Book } from '../gate/booking.ts';
import type { FleetExchange } from '../gate/fleet.ts';
import { Pauses } from '../pipeline/pauses/pauses.ts';
import type { Acceptance } from '../pipeline/queue.ts';
import type { Context } from './context.ts';
import type { Queue, Sender } from './contract.ts';
import { drain } from './drain.ts';
import { endpointOf } from './endpoints.ts';
import { Heartbeat } from './fleet/heartbeat.ts';
import { bookIn } from './fleet/limits.ts';
import { Intake } from './intake/intake.ts';
import { Recordings } from './intake/recording.ts';
import { Leftovers } from './notify/leftovers.ts';
import { Notifier } from './notify/notifier.ts';
import type { NotifyWiring } from './notify/sender.ts';
import { Successes } from './pauses/successes.ts';
import { PauseWatch } from './pauses/watch.ts';
import { Records } from './records/records.ts';
import { Cipher } from './store/cipher.ts';
import { subscriptionsOf } from './store/events.ts';
import { sequenceName } from './store/lane-name.ts';
import { type OpenStore, openStore } from './store/open.ts';
import { CallWarnings, warnOfSharedQueue } from './warnings.ts';
import { Recovery } from './worker/recovery.ts';
import { Upkeep } from './worker/upkeep.ts';
import { Worker } from './worker/worker.ts';

/** For each of the two last steps of a stop. Past it, leases are left to expire. */
const LAST_STEP_MS = 750;
/** The longest that a stop spends on telling the app of the last outcomes. */
const FLUSH_MS = 2000;

export interface QueueOptions {
  readonly settings: StoreSettings;
  /** The user and password in force, where a reload can change them. */
  readonly login?: () => StoreLogin;
  readonly sender: Sender;
  readonly clock: Clock;
  readonly random: Random;
  readonly log: Logger;
  /** The copy that calls go by, which the queue keeps up to date. */
  readonly pauses?: Pauses;
  /** In place of the one that `settings.url` names. */
  readonly store?: OpenStore;
  /** Without it, there are no events. */
  readonly notify?: NotifyWiring;
  /** What the heartbeat carries for the gate. */
  readonly exchange?: FleetExchange;
}

export interface Fleet {
  readonly heartbeat: Heartbeat;
  readonly book: Book;
}

/** Returns at once. The store is opened in the background, and again whenever it has failed. */
export function createQueue(
  options: QueueOptions,
): Queue & { readonly records: Records; readonly fleet: Fleet | undefined } {
  const { settings, clock, log, notify, store = openStore(settings, undefined, options.login) } = options;
  const cipher = new Cipher(settings.encryptionKey, settings.oldEncryptionKeys);
  const context: Context = {
    ...options,
    store,
    cipher,
    pauses: options.pauses ?? new Pauses(clock),
    rereadPauses: () => watch.refresh(),
    noun: 'delivery',
    eventsOf: (destination) => notify && forDestination(notify.config().notify, destination)?.events,
  };
  const worker = new Worker(context);
  const recovery = new Recovery(context);
  const successes = new Successes(store);
  const watch: PauseWatch = new PauseWatch(context, context.pauses);
  const upkeep = new Upkeep(context, worker, recovery, { watch, successes });
  watch.onChange = () => upkeep.hurry();
  const intake = new Intake(context, worker, (lane, delayMs) => {
    upkeep.noteStored();
    worker.wake(lane, delayMs, true);
  });
  const recordings = new Recordings(context);
  const warnings = new CallWarnings(log, options.sender);
  const fleet = store.shared && {
    heartbeat: new Heartbeat(context, store.shared, settings.queue, options.exchange),
    book: bookIn(context, store.shared, settings.queue),
  };
  warnOfSharedQueue(settings, log);
  let stopped: Promise<void> | undefined;
  let closing: { readonly at: number; readonly timer: Timer } | undefined;

  const records = new Records(store, cipher, () => upkeep.hurry(), clock);
  records.pauses.onChange = context.rereadPauses;
  let notifier: Notifier | undefined;
  let leftovers: Leftovers | undefined;

  function reloaded(): void {
    if (!notify || stopped) return;
    records.subscriptions = subscriptionsOf(notify.config().notify);
    if (records.subscriptions) notifier ??= new Notifier(context, store.notifications, notify);
    if (notifier) leftovers?.stop();
    else leftovers ??= new Leftovers(context, store.notifications);
  }
  reloaded();

  async function sayWhatIsLeft(): Promise<void> {
    const { pending } = await store.counts();
    if (pending === 0) return;
    // On PostgreSQL that is the usual state of things, and other pods carry on.
    const level = sqlitePath(settings.url) === undefined ? 'info' : 'warn';
    log[level]({ pending }, 'deliveries are left in the store, and go only while a Postern runs on it');
  }

  async function stop(graceMs: number): Promise<void> {
    const deadline = clock.now() + graceMs;
    const accepted = intake.stop();
    const recorded = recordings.stop();
    if (closing && !worker.closed && !upkeep.standingBy) {
      const until = closing.at;
      await within(
        clock,
        graceMs,
        accepted.then(() => drain(context, worker, recovery, until)),
      );
    }
    clock.cancel(closing?.timer);
    // The last calls to be stored can have attempts under way too.
    const finished = Promise.all([worker.close(), accepted.then(() => worker.close())]);
    const leftMs = (): number => Math.max(0, deadline - clock.now());
    await within(clock, leftMs(), Promise.all([finished, recorded]));
    if (notifier) {
      const until = clock.now() + Math.min(FLUSH_MS, leftMs());
      if (closing) await within(clock, until - clock.now(), notifier.flush());
      await within(clock, Math.max(0, until - clock.now()), notifier.close());
      notifier.abort();
    }
    upkeep.stop();
    watch.stop();
    leftovers?.stop();
    worker.abort();
    await within(
      clock,
      LAST_STEP_MS,
      Promise.all([
        finished.then(sayWhatIsLeft).catch(() => {}),
        recordings.stop(),
        successes.tell().catch(() => {}),
        fleet?.heartbeat.stop(),
        notifier?.close(),
      ]),
    );
    await within(clock, LAST_STEP_MS, store.close());
  }

  return {
    fleet,
    records,
    reloaded,
    notificationsPending: () => (notifier ?? leftovers)?.pending,
    accept(submission): Promise<Acceptance> {
      warnings.check(submission);
      return intake.accept(submission);
    },
    record: (...args) => recordings.add(...args),
    hasSequence: (host, path, value) => store.hasSequence(sequenceName(endpointOf(host, path), value)),
    delivered: (host, path) => recovery.hear(host, path),
    succeeded: (host, path) => successes.hear(host, path),
    close(inMs): void {
      if (inMs <= 0) void worker.close();
      else closing ??= { at: clock.now() + inMs, timer: clock.after(inMs, () => void worker.close()) };
    },
    gauges: () => upkeep.gauges(),
    stop: (graceMs) => (stopped ??= stop(graceMs)),
  };
}

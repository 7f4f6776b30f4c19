import type { Clock } from '../base/clock.ts';
import { type Link, LinkedList } from '../base/linked-list.ts';
import { Failure } from '../wire/failure.ts';

/** Something that a shutdown waits for. */
export interface Work {
  /** A tunnel that is open but silent is not. */
  readonly busy: boolean;
  /** Answer the app now, with this. */
  stop(reason: Failure): void;
}

const LOOK_MS = 10;
/** Once calls are told to stop: time for their 503s to be written, or for fallback calls to be stored. */
const LAST_WORDS_MS = 2000;

export class InFlight {
  /** Set when time is up, and given to any call that still comes. */
  closed: Failure | undefined;
  readonly work = new LinkedList<Work>();
  #touches = 0;

  add(work: Work): Link<Work> {
    return this.work.add(work);
  }

  delete(link: Link<Work> | undefined): void {
    this.touch();
    this.work.remove(link);
  }

  /** Notes activity that may be over before a drain next looks. */
  touch(): void {
    this.#touches++;
  }

  /**
   * Goes on serving until nothing has been in flight for `quiet`, or `timeout` has passed. The app may get its SIGTERM
   * at the same moment, and its last webhooks are often the ones that matter.
   */
  async drain(quiet: number, timeout: number, clock: Clock): Promise<void> {
    const look = (): Promise<void> => new Promise((resolve) => clock.after(LOOK_MS, resolve));
    const busy = (): boolean => this.work.values().some((work) => work.busy);
    const deadline = clock.now() + timeout;
    let [busyAt, touches] = [clock.now(), this.#touches];
    while (clock.now() < deadline && (busy() || clock.now() - busyAt < quiet)) {
      await look();
      if (busy() || touches !== this.#touches) [busyAt, touches] = [clock.now(), this.#touches];
    }
    this.closed = new Failure(
      'destination_unavailable',
      'Postern is shutting down; send the call again, or raise shutdown.timeout',
    );
    for (const work of this.work.values()) work.stop(this.closed);
    const end = clock.now() + LAST_WORDS_MS;
    while (busy() && clock.now() < end) await look();
  }
}

import { existsSync } from 'node:fs';
import { Worker } from 'node:worker_threads';
import { movable } from '../../base/buffers.ts';
import { messageOf } from '../../wire/failure.ts';
import { InDoubt } from '../store/in-doubt.ts';
import type { Store, Stores } from '../store/store.ts';
import type { ThreadData, ThreadReply, ThreadRequest } from './messages.ts';

const REPLY_MS = 15_000;

/** The thread, started on first use and again if it ends. */
class Thread {
  readonly #entry: URL;
  readonly #waiting = new Map<number, (reply: Omit<ThreadReply, 'serial'>) => void>();
  #data: ThreadData;
  #worker: Worker | undefined;
  #serial = 0;
  #stalled = false;
  #closed = false;

  constructor(data: ThreadData, entry: URL) {
    this.#data = data;
    this.#entry = entry;
  }

  get running(): boolean {
    return this.#worker !== undefined;
  }

  call<Result>(method: keyof Store, args: unknown[], transfer: ArrayBuffer[] = [], own = false): Promise<Result> {
    return new Promise((resolve, reject) => {
      const fail = (cause: string, Kind: new (message: string) => Error = Error): void =>
        reject(new Kind(`SQLite store ${this.#data.path}: ${cause}`));
      if (this.#closed) return fail('it is closed');
      // Requests to a thread that is stuck on its disk would only pile up in memory.
      if (this.#stalled) return fail('the disk is not responding');
      const serial = ++this.#serial;
      this.#worker ??= this.#start();
      this.#worker.postMessage({ serial, own, method, args } satisfies ThreadRequest, transfer);
      const timer = setTimeout(() => {
        this.#stalled = true;
        this.#waiting.get(serial)?.({ error: 'the disk is not responding', inDoubt: true });
      }, REPLY_MS);
      this.#waiting.set(serial, ({ result, error, inDoubt }) => {
        clearTimeout(timer);
        this.#waiting.delete(serial);
        if (error === undefined) resolve(result as Result);
        else fail(error, inDoubt ? InDoubt : Error);
      });
    });
  }

  async close(): Promise<void> {
    const worker = this.#worker;
    const asked = worker && !this.#closed ? this.call('close', []) : undefined;
    this.#closed = true;
    if (!worker || !asked) return;
    const exited = new Promise((resolve) => worker.once('exit', resolve));
    await asked.then(
      () => exited,
      () => worker.unref(),
    );
  }

  #start(): Worker {
    const worker = new Worker(this.#entry, { workerData: this.#data, resourceLimits: { maxYoungGenerationSizeMb: 4 } });
    this.#data = { ...this.#data, reopened: true };
    let cause = 'its thread ended';
    worker.on('message', (reply: ThreadReply) => {
      this.#stalled = false;
      this.#waiting.get(reply.serial)?.(reply);
    });
    worker.on('error', (error) => {
      cause = messageOf(error);
    });
    worker.on('exit', () => {
      this.#worker = undefined;
      this.#stalled = false;
      for (const answer of this.#waiting.values()) answer({ error: cause, inDoubt: true });
    });
    return worker;
  }
}

/** The SQLite store as the main thread sees it. Until the first insert there is no file, no thread and no driver. */
export function sqliteStore(data: ThreadData, entry = new URL('./sqlite-thread.js', import.meta.url)): Stores {
  const thread = new Thread(data, entry);
  return { ...oneQueue(thread, data.path, false), notifications: oneQueue(thread, data.path, true) };
}

function oneQueue(thread: Thread, path: string, own: boolean): Store {
  const forward =
    <Result>(method: keyof Store, withoutFile: Result) =>
    async (...args: unknown[]): Promise<Result> =>
      thread.running || existsSync(path) ? thread.call(method, args, [], own) : withoutFile;

  return {
    insert: (deliveries, maxPending) =>
      thread.call('insert', [deliveries, maxPending], movable(deliveries.flatMap(({ parts }) => parts)), own),
    record(sightings) {
      const parts = sightings.flatMap(({ record }) => record?.parts ?? []);
      return parts.length > 0
        ? thread.call('record', [sightings], movable(parts), own)
        : forward('record', true)(sightings);
    },
    evict: forward('evict', false),
    shed: forward('shed', 0),
    recover: forward('recover', false),
    lanes: forward('lanes', []),
    claim: forward('claim', { claimed: [], heads: [] }),
    claimExpired: forward('claimExpired', { claimed: [], more: false }),
    claimDisabled: forward('claimDisabled', { claimed: [], more: false }),
    unclaim: forward('unclaim', undefined),
    renew: forward('renew', []),
    settle: forward('settle', { ids: [], heads: [] }),
    hasten: forward('hasten', { heads: [], more: false }),
    hasSequence: forward('hasSequence', false),
    strays: forward('strays', { strays: [], next: '' }),
    adopt: forward('adopt', true),
    unindexed: forward('unindexed', { found: [], next: '' }),
    index: forward('index', 'done'),
    mendSequences: forward('mendSequences', ''),
    // With one writer at a time, all changes go to one row.
    foldCounts: async () => {},
    recount: forward('recount', undefined),
    part: forward('part', undefined),
    prune: forward('prune', false),
    counts: forward('counts', { pending: 0, delivered: 0, dead: 0, oldestPendingAgeMs: 0 }),
    census: forward('census', { state: 'exact', hosts: [] }),
    list: forward('list', []),
    find: forward('find', undefined),
    replay: forward('replay', []),
    discard: forward('discard', []),
    pause: (pause) => thread.call('pause', [pause], [], own),
    resume: forward('resume', []),
    pauses: forward('pauses', []),
    pauseChanges: forward('pauseChanges', { now: 0, serial: 0, changed: [], chores: false }),
    tendPauses: forward('tendPauses', false),
    forgetFailures: forward('forgetFailures', undefined),
    close: () => thread.close(),
  };
}

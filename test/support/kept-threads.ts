/**
 * Starting the SQLite thread costs more than most tests' work on it. So a thread whose store was closed is kept, and
 * runs the thread's entry point anew for the next store. One that gives up on its file ends, as the product's does.
 */
import { EventEmitter, once } from 'node:events';
import { syncBuiltinESMExports } from 'node:module';
import threads from 'node:worker_threads';
import { onCleanup } from './cleanup.ts';

const { Worker, MessageChannel } = threads;
const idle: InstanceType<typeof Worker>[] = [];
const MAX_IDLE = 4;
let keeping = true;

class KeptThread extends EventEmitter {
  readonly #port;
  #closeAsked = false;

  constructor({ workerData, resourceLimits }) {
    super();
    const thread =
      idle.pop() ?? new Worker(new URL('test.support.kept-thread.js', import.meta.url), { resourceLimits });
    const { port1, port2: parentPort } = new MessageChannel();
    const fail = (error) => this.emit('error', error);
    let [failed, lastReply] = [false, undefined];
    thread.on('error', fail).once('error', () => {
      failed = true;
    });
    thread.postMessage({ parentPort, workerData }, [parentPort]);
    thread.unref();
    this.#port = port1;
    port1.on('message', (reply) => {
      lastReply = reply;
      this.emit('message', reply);
    });
    port1.on('close', async () => {
      if (this.#closeAsked && !failed && !lastReply?.error && idle.length < MAX_IDLE) {
        thread.postMessage('release');
        await once(thread, 'message');
        idle.push(thread.removeAllListeners('error'));
      } else await thread.terminate();
      this.emit('exit');
    });
  }

  postMessage(request, transfer) {
    this.#closeAsked ||= request.method === 'close';
    this.#port.postMessage(request, transfer);
  }

  unref() {
    this.#port.unref();
  }
}

export function keepSqliteThreads() {
  threads.Worker = new Proxy(Worker, {
    construct: (_, [entry, options]) =>
      keeping && String(entry).endsWith('/sqlite-thread.js') ? new KeptThread(options) : new Worker(entry, options),
  });
  syncBuiltinESMExports();
}

/** For a test, or a file, that is about the thread itself: each store gets a new one, from the command's own build. */
export function useNewThreads() {
  keeping = false;
  onCleanup(() => {
    keeping = true;
  });
}

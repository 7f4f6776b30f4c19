/** What a thread of kept-threads.ts runs. */
import { syncBuiltinESMExports } from 'node:module';
import { setImmediate as nextTurn } from 'node:timers/promises';
import threads from 'node:worker_threads';

const owner = threads.parentPort;
let runs = 0;

async function open({ parentPort, workerData }) {
  Object.assign(threads, { parentPort, workerData });
  syncBuiltinESMExports();
  await import(new URL(`src.queue.sqlite.thread.js?${runs++}`, import.meta.url).href);
}

/** SQLite holds a closed file while it has statements, and the driver frees those a turn after they are collected. */
async function release() {
  globalThis.gc();
  await nextTurn();
  await nextTurn();
  owner.postMessage('released');
}

owner.on('message', (message) => (message === 'release' ? release() : open(message)));

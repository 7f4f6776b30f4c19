import { setTimeout as sleep } from 'node:timers/promises';

/** Polls for something that another process or a socket brings about, and returns its first truthy value. */
export async function until<T>(probe: () => T | Promise<T>, what = String(probe), timeoutMs = 15_000) {
  const deadline = Date.now() + timeoutMs;
  for (;;) {
    const value = await probe();
    if (value) return value;
    if (Date.now() > deadline) throw new Error(`timed out waiting for ${what}`);
    await sleep(10);
  }
}

import { setTimeout as sleep } from 'node:timers/promises';

/** Polls for something that another process or a socket brings about, and returns its first truthy value. */
export async function until<T>(probe: () => T | Promise<T>, what = String(probe), timeoutMs = 15_000) {
  const start = Date.now();
  for (;;) {
    const asked = probe();
    const value = await asked;
    if (value) return value;
    const waited = Date.now() - start;
    if (waited > timeoutMs) throw new Error(`timed out waiting for ${what}`);
    // A request or a query costs CPU, so a long wait makes fewer of them.
    await sleep(asked instanceof Promise ? Math.min(50, 10 + waited / 20) : 10);
  }
}

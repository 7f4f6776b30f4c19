import type { Context } from './context.ts';
import { keyIdOfLane, placeOfLane } from './store/lane-name.ts';
import type { Recovery } from './worker/recovery.ts';
import type { Worker } from './worker/worker.ts';

const LOOK_MS = 100;
const PAGE = 1000;

async function isAnyDue({ store, cipher, pauses }: Context, withinMs: number): Promise<boolean> {
  const mayGo = (lane: string): boolean =>
    !cipher.problemWith(keyIdOfLane(lane)) && !pauses.holdsAll(() => placeOfLane(lane));
  for (let after: string | undefined = ''; after !== undefined; ) {
    const heads = await store.lanes(after, PAGE);
    if (heads.some(({ lane, dueInMs }) => dueInMs < withinMs && mayGo(lane))) return true;
    after = heads[PAGE - 1]?.lane;
  }
  return false;
}

/** Resolves when the worker has sent all that is due before `until`, or has been closed. */
export async function drain(context: Context, worker: Worker, recovery: Recovery, until: number): Promise<void> {
  const { clock } = context;
  // Two quiet looks in a row, since a delivery that is being claimed during one shows nowhere.
  for (let quiet = 0; quiet < 2 && !worker.closed; ) {
    await new Promise<void>((resolve) => clock.after(LOOK_MS, resolve));
    const busy =
      worker.busy ||
      (await recovery
        .act(worker)
        .then((more) => more || isAnyDue(context, until - clock.now()))
        .catch(() => true));
    quiet = busy || worker.busy ? 0 : quiet + 1;
  }
}

import { endpointKey } from '../../gate/keys.ts';
import type { Context } from '../context.ts';
import { Damaged, WrongKey } from '../store/cipher.ts';
import { fenced, isFenced, keyIdOfLane, laneName } from '../store/lane-name.ts';
import { openFirstPart } from '../store/parts.ts';
import type { Adoption, Stray } from '../store/store.ts';
import { JITTER, waitAfter } from '../worker/schedule.ts';

const PAGE = 500;

/** Nothing, if it cannot be read. It is left where it is, for the worker to report. */
async function adoptionOf({ store, cipher, sender, clock }: Context, stray: Stray): Promise<Adoption[]> {
  const { id, host, destination, step, dueAt, history, firstPart } = stray;
  // This also leaves alone what a later format has fenced off.
  if (cipher.problemWith(keyIdOfLane(stray.lane))) return [];
  try {
    const { head } = openFirstPart(cipher, id, firstPart ?? (await store.part(id, 0)));
    const endpoint = endpointKey(host, head.path);
    const schedule = sender.scheduleFor(head);
    const last = history.at(-1);
    // Format 1 did not record hints. A wait that one has plainly lengthened is kept whole.
    const hinted = last && dueAt - last.at - last.durationMs > (schedule[step - 1] ?? 0) * (1 + JITTER) + 1000;
    const hintMs = hinted ? Math.max(0, dueAt - clock.wall()) : null;
    const wait = waitAfter(schedule, { host, endpoint, last, hintMs, early: 0, held: false, hostHeld: false });
    const name = laneName(keyIdOfLane(stray.lane), host, destination, endpoint);
    const lane = isFenced(stray.lane) ? fenced(name) : name;
    return [{ id, step, dueAt, lane, wait: hinted ? { ...wait, awaits: null } : wait }];
  } catch (error) {
    if (error instanceof Damaged || error instanceof WrongKey) return [];
    throw error;
  }
}

/**
 * Brings a page of pending deliveries up to format 2: each gets its endpoint's lane, and a wait that a recovery can cut
 * short. This goes on for good, since processes of format 1 can be at work beside this one, or come back after a rollback.
 * `whole` is false if the store passed over some.
 */
export async function adoptStrays(
  context: Context,
  after: string,
): Promise<{ next: string; adopted: number; whole: boolean }> {
  const { strays, next } = await context.store.strays(after, PAGE);
  const adoptions: Adoption[] = [];
  for (const stray of strays) adoptions.push(...(await adoptionOf(context, stray)));
  const whole = adoptions.length === 0 || (await context.store.adopt(adoptions));
  return { next, adopted: adoptions.length, whole };
}

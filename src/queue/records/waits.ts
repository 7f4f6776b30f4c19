import type { Awaited } from '../store/store.ts';

/** What each value of `waiting_for` means, for the command and the page. */
export const WAITS: Readonly<Record<Awaited, string>> = {
  response: 'An attempt is under way, and waits for the receiver to answer.',
  turn: 'It is due, and waits its turn. A hold, a pace or a limit can delay that.',
  earlier: 'It waits behind an earlier delivery with the same ordering key.',
  schedule: 'It waits for the time of its next attempt.',
  pause: 'It waits for a pause to end.',
};

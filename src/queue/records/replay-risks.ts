import type { Skip } from '../store/store.ts';

/** Why a replay by filter leaves a dead letter alone, in the words of the command and the page. */
export const REPLAY_RISKS: Readonly<Record<Skip, string>> = {
  delivered: 'It was delivered, and failed only when it was sent again.',
  expired: 'It is past its delivery.expireAfter, and the receiver may no longer want it, or know it for a repeat.',
  unconfirmed: 'It may have arrived, though nothing confirmed it.',
  partial: 'Part of the batch arrived. A replay sends the rest, or all of it if an earlier release sent that part.',
  superseded: 'The app sent the same key another time, and that call stands for this one.',
};

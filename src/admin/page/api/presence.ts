// Whether Postern answers, and what the token may do. It needs no store, so only Postern itself can make it slow.

import { signal } from '@preact/signals';
import { allows } from '../../../config/schema/access.ts';
import type { Access, TokenAccess } from '../../answers.ts';
import { api } from './client.ts';
import { usePoll } from './poll.ts';

const PROMPT_MS = 2500;

export const bearer = signal<TokenAccess>();

/** No until Postern has said. */
export const may = (needed: Access): boolean => bearer.value !== undefined && allows(bearer.value.access, needed);

export function usePresence(visit: object | undefined): void {
  if (!visit) bearer.value = undefined;
  usePoll(visit, {
    read: () => api.access(),
    promptMs: PROMPT_MS,
    onAnswer(answer) {
      const known = bearer.peek();
      if (known?.name !== answer.name || known.access !== answer.access) bearer.value = answer;
    },
    onRefusal() {},
  });
}

// What can be done to the open delivery. Each returns what to tell the operator.

import { REPLAY_RISKS } from '../../../../queue/records/replay-risks.ts';
import { WAITS } from '../../../../queue/records/waits.ts';
import type { DeliveryDetail } from '../../../answers.ts';
import { api } from '../../api/client.ts';
import { action } from '../../shared/action.ts';
import { copy } from '../../shared/clipboard.ts';
import { ask } from '../../shared/confirm.tsx';
import { linkTo } from '../../shared/route.ts';
import { clearSelection } from '../../shared/selection.tsx';
import { curlCommand, type Revealed, whyNoCurl } from './curl.ts';

export const replay = action(async ({ id, status, spared, host, waiting_for }: DeliveryDetail) => {
  if (waiting_for && waiting_for !== 'schedule') return `It can go no sooner. ${WAITS[waiting_for]}`;
  const again = `${host} already has this one. It will get it a second time, with the same ids.`;
  const warning = status === 'delivered' ? again : spared && REPLAY_RISKS[spared];
  const question = { title: 'Send it again?', body: <p>{warning}</p>, verb: 'Send again', dangerous: true };
  if (warning && !(await ask(question))) return '';
  const replayed = await api.replay(id, status, !warning);
  const next = replayed.waiting_for === 'earlier' ? WAITS.earlier : 'The result will show under Attempts.';
  return `${status === 'pending' ? 'It is due now' : 'Replayed'}. ${next}`;
});

export const discard = action(async ({ id, status, host }: DeliveryDetail, onDiscarded: (id: string) => void) => {
  const body = (
    <p>
      This {status} delivery to {host} will be deleted. That cannot be undone.
    </p>
  );
  if (!(await ask({ title: 'Discard it?', body, verb: 'Discard', dangerous: true }))) return '';
  const headers = await api.discard(id, status);
  onDiscarded(id);
  if (headers.has('Postern-Arrived')) return 'Discarded. It had been delivered.';
  return headers.has('Postern-May-Have-Arrived')
    ? 'Discarded, but it may have arrived: a request had left, or was about to.'
    : 'Discarded.';
});

export const toggleSecrets = action(
  async ({ id }: DeliveryDetail, revealed: boolean, setRevealed: (revealed: DeliveryDetail | undefined) => void) => {
    const next = revealed ? undefined : await api.reveal(id);
    // A selected secret would otherwise stay on show.
    clearSelection();
    setRevealed(next);
    return '';
  },
);

export const copyLink = action(async ({ id }: DeliveryDetail) => {
  await copy(new URL(linkTo({ id }), location.href).href);
  return 'Link copied. It holds no token.';
});

export const copyCurl = action(async (revealed: Revealed, tls: boolean) => {
  const problem = whyNoCurl(revealed);
  if (problem) throw new Error(problem);
  await copy(curlCommand(revealed, tls));
  return 'Command copied, with its secrets.';
});

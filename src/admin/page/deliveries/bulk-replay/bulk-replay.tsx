// Replays all that the filter matches, once the operator has seen what that is.
import type { VNode } from 'preact';
import { api, hasStatus, messageOf } from '../../api/client.ts';
import { isSignedIn } from '../../api/session.ts';
import { action } from '../../shared/action.ts';
import { ask } from '../../shared/confirm.tsx';
import { count, plural } from '../../shared/format.ts';
import { currentFilter, type Filter } from '../../shared/route.ts';
import { say } from '../../shared/toasts.tsx';
import { bulkQuestion } from './question.tsx';
import { type BulkFilter, type Survey, survey } from './survey.ts';

const LABELS = new Map<string | undefined, string>([
  ['pending', 'Try all now…'],
  ['delivered', 'Send all again…'],
]);

const skips = (total = 0): string =>
  total > 0 ? ` Skipped ${count(total)} that may have arrived or have expired.` : '';

/** Oldest first, which keeps ordered deliveries in their order. */
async function replayEach({ matches, skipped }: Survey, status: string): Promise<string> {
  let replayed = 0;
  for (const { id } of matches.toReversed()) {
    if (!isSignedIn()) return '';
    try {
      await api.replay(id, status, true);
      if (++replayed % 25 === 0) say(`Replayed ${count(replayed)} of ${count(matches.length)}…`);
    } catch (error) {
      if (hasStatus(error, 404, 409)) continue;
      throw new Error(`Stopped after ${count(replayed)} of ${count(matches.length)}. ${messageOf(error)}`);
    }
  }
  const left = matches.length - replayed;
  const rest =
    left > 0 ? ` ${count(left)} that had changed or gone meanwhile ${left === 1 ? 'was' : 'were'} left alone.` : '';
  return `Replayed ${plural(replayed, 'delivery', 'deliveries')}.${rest}${skips(skipped.length)}`;
}

const replayAll = action(async (filter: BulkFilter) => {
  const asked = location.hash;
  say('Counting…');
  const found = await survey(filter);
  say('');
  if (location.hash !== asked || !isSignedIn()) return '';
  if (found.exact && found.matches.length === 0) {
    if (found.skipped.length > 0) return `Nothing was sent.${skips(found.skipped.length)} Open one to replay it.`;
    return `No ${filter.status} delivery matches, so nothing was sent.`;
  }
  if (!(await ask(bulkQuestion(filter, found)))) return '';
  say('Replaying…');
  if (found.exact) return replayEach(found, filter.status);
  const { replayed, skipped } = await api.replayAll(filter);
  return `Replayed ${plural(replayed, 'delivery', 'deliveries')}.${skips(skipped)}`;
});

export function BulkReplayButton({ filter }: { filter: Filter }): VNode {
  return (
    <button
      id="replay-all"
      class="aside"
      type="button"
      onClick={() => replayAll({ status: 'dead', ...currentFilter() })}
    >
      {LABELS.get(filter.status) ?? 'Replay all dead…'}
    </button>
  );
}

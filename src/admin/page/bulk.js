// Replays all that the filter matches, once the operator has seen what that is.
import { api, hasToken, pathOf } from './api.js';
import { bulkQuestion } from './bulk-question.js';
import { ask } from './confirm.js';
import { $ } from './dom.js';
import { DOUBTS } from './doubts.js';
import { count, plural } from './format.js';
import { setText } from './patch.js';
import { currentRoute, FILTERS, pick } from './route.js';
import { onAction, say } from './status.js';

/** Up to this many are replayed by their ids, so that none goes that was not counted in the question. */
const MAX_BY_ID = 500;
const MAX_COUNTED = 10_000;
const PAGE_ROWS = 1000;

const LABELS = new Map([
  ['pending', 'Try all now…'],
  ['delivered', 'Send all again…'],
]);

export const labelBulkReplay = ({ status }) => setText($('replay-all'), LABELS.get(status) ?? 'Replay all dead…');

/** The `matches` that would be sent, newest first, and the category of each one that would be `skipped`. */
async function survey(filter) {
  const matches = [];
  const skipped = [];
  let cursor = '';
  do {
    const page = await api('GET', 'deliveries', { ...filter, cursor, limit: PAGE_ROWS });
    for (const { id, host, recorded, category } of page.data) {
      if (DOUBTS.has(category)) skipped.push(category);
      else matches.push({ id, host, recorded });
    }
    cursor = page.next_cursor;
  } while (cursor && matches.length + skipped.length < MAX_COUNTED);
  return { matches, skipped, more: Boolean(cursor), exact: !cursor && matches.length <= MAX_BY_ID };
}

const skips = (total) => (total > 0 ? ` Skipped ${count(total)} that may have arrived.` : '');

/** Oldest first, which keeps ordered deliveries in their order. */
async function replayEach({ matches, skipped }, status) {
  let replayed = 0;
  for (const { id } of matches.toReversed()) {
    if (!hasToken()) return '';
    try {
      await api('POST', `${pathOf(id)}/replay`, { status, spare: true });
      if (++replayed % 25 === 0) say(`Replayed ${count(replayed)} of ${count(matches.length)}…`);
    } catch (error) {
      if (error.status === 404 || error.status === 409) continue;
      throw new Error(`Stopped after ${count(replayed)} of ${count(matches.length)}. ${error.message}`);
    }
  }
  const left = matches.length - replayed;
  const rest =
    left > 0 ? ` ${count(left)} that had changed or gone meanwhile ${left === 1 ? 'was' : 'were'} left alone.` : '';
  return `Replayed ${plural(replayed, 'delivery', 'deliveries')}.${rest}${skips(skipped.length)}`;
}

onAction('replay-all', async () => {
  const asked = location.hash;
  const filter = { status: 'dead', ...pick(currentRoute(), FILTERS) };
  say('Counting…');
  const found = await survey(filter);
  say('');
  if (location.hash !== asked || !hasToken()) return '';
  if (found.exact && found.matches.length === 0) {
    if (found.skipped.length > 0) return `Nothing was sent.${skips(found.skipped.length)} Open one to replay it.`;
    return `No ${filter.status} delivery matches, so nothing was sent.`;
  }
  if (!(await ask(...bulkQuestion(filter, found)))) return '';
  say('Replaying…');
  if (found.exact) return replayEach(found, filter.status);
  const { replayed, skipped } = await api('POST', 'deliveries/replay', filter);
  return `Replayed ${plural(replayed, 'delivery', 'deliveries')}.${skips(skipped)}`;
});

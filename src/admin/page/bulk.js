// Replays all that the filter matches, once the operator has seen what that is.
import { api, hasToken, pathOf } from './api.js';
import { bulkQuestion } from './bulk-question.js';
import { ask } from './confirm.js';
import { $ } from './dom.js';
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

/** Newest first. */
async function survey(filter) {
  const matches = [];
  let cursor = '';
  do {
    const page = await api('GET', 'deliveries', { ...filter, cursor, limit: PAGE_ROWS });
    matches.push(...page.data.map(({ id, host, recorded }) => ({ id, host, recorded })));
    cursor = page.next_cursor;
  } while (cursor && matches.length < MAX_COUNTED);
  return { matches, more: Boolean(cursor), exact: matches.length <= MAX_BY_ID };
}

/** Oldest first, which keeps ordered deliveries in their order. */
async function replayEach(matches, status) {
  let replayed = 0;
  for (const { id } of matches.toReversed()) {
    if (!hasToken()) return '';
    try {
      await api('POST', `${pathOf(id)}/replay`, { status });
      if (++replayed % 25 === 0) say(`Replayed ${count(replayed)} of ${count(matches.length)}…`);
    } catch (error) {
      if (error.status === 404 || error.status === 409) continue;
      throw new Error(`Stopped after ${count(replayed)} of ${count(matches.length)}. ${error.message}`);
    }
  }
  const left = matches.length - replayed;
  const rest =
    left > 0 ? ` ${count(left)} that had changed or gone meanwhile ${left === 1 ? 'was' : 'were'} left alone.` : '';
  return `Replayed ${plural(replayed, 'delivery', 'deliveries')}.${rest}`;
}

onAction('replay-all', async () => {
  const asked = location.hash;
  const filter = { status: 'dead', ...pick(currentRoute(), FILTERS) };
  say('Counting…');
  const found = await survey(filter);
  say('');
  if (location.hash !== asked || !hasToken()) return '';
  if (found.matches.length === 0) return `No ${filter.status} delivery matches, so nothing was sent.`;
  if (!(await ask(...bulkQuestion(filter, found)))) return '';
  say('Replaying…');
  if (found.exact) return replayEach(found.matches, filter.status);
  const { replayed } = await api('POST', 'deliveries/replay', filter);
  return `Replayed ${plural(replayed, 'delivery', 'deliveries')}.`;
});

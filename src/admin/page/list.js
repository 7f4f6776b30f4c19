// The rows of the list of deliveries, and what stands in their place when there are none.
import { element } from './dom.js';
import { badge, cell, emptyState, resultOf, tagList, time } from './parts.js';
import { FILTERS, linkTo, pick } from './route.js';

const KEEP = 'defaults:\n  tags: { order: "json:data.id" }\n  delivery: { record: failures }';

export function row(delivery, route, openId) {
  const { id, host, destination, recorded } = delivery;
  return element(
    'tr',
    { 'data-key': id, 'aria-current': id === openId && 'true' },
    cell(
      'name',
      '',
      element('a', { class: 'open', href: linkTo({ ...route, id }) }, host),
      element('small', 'quiet', destination, recorded && ' · recorded'),
    ),
    cell('tagged', '', tagList(delivery.tags)),
    cell('state', '', badge(delivery.status, delivery.category)),
    cell('result', 'Last result', resultOf(delivery.last_attempt)),
    cell('number attempts', 'Attempts', delivery.attempts),
    cell('when number quiet', '', time(delivery.created_at)),
  );
}

/** The rows of `shown`, with what `fresh` knows of them. */
export function withoutNewRows(fresh, shown) {
  const known = new Map(fresh.data.map((delivery) => [delivery.id, delivery]));
  return { ...shown, data: shown.data.map((delivery) => known.get(delivery.id) ?? delivery) };
}

/** A search opens only the newest, and an older one may have ended otherwise. */
export function matchesOf({ data, next_cursor }) {
  if (data.length < 2) return '';
  const parts = ['delivered', 'pending', 'dead'].flatMap((status) => {
    const found = data.filter((delivery) => delivery.status === status).length;
    return found > 0 ? `${found} ${status}` : [];
  });
  return `${data.length} matches${next_cursor ? ' on this page' : ''}: ${parts.join(', ')}`;
}

const code = (text) => element('code', '', text);
const text = (...children) => element('p', '', children);
const way = (route, words) => text(element('a', { href: linkTo(route) }, words));

export function noRows(route) {
  const filters = Object.keys(pick(route, FILTERS));
  if (route.cursor) return emptyState('No older deliveries', way(pick(route, FILTERS), 'Go to the newest'));
  if (route.search) {
    return emptyState(
      ['Nothing stored matches “', element('bdi', '', route.search), '”'],
      text('A search matches the whole of an id, a retry id, an idempotency key or a tag.'),
      text('It misses keys and tags that are encrypted with a key that Postern no longer has.'),
      text(
        'That does not tell whether the call arrived: one that was answered in line is kept only under ',
        code('delivery.record'),
        ', and finished ones expire.',
      ),
      filters.length > 1 && way({ search: route.search }, 'Search without the filters'),
    );
  }
  if (filters.length > 0) return emptyState('No deliveries match', way({}, 'Clear the filters'));
  return emptyState(
    'Nothing is stored',
    text('Calls are kept under ', code('delivery.mode'), ' async or fallback. To keep failed sync calls too:'),
    element('pre', '', KEEP),
  );
}

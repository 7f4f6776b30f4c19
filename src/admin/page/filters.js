// The controls above the list. They only change the address, and are set from it.
import { $, element } from './dom.js';
import { age, count } from './format.js';
import { patch, setText } from './patch.js';
import { currentRoute, FILTERS, go, linkTo, pick } from './route.js';

const FIELDS = ['destination', 'host', 'since'];
const STATUSES = { All: '', Pending: 'pending', Delivered: 'delivered', Dead: 'dead' };

const { elements } = $('filter');

export function setFields(route) {
  // A link may name any time that the API takes.
  const known = ['', '1h', '1d', '7d'].includes(route.since ?? '');
  Object.assign($('other-since'), { hidden: known, value: known ? 'other' : route.since });
  setText($('other-since'), known ? '' : `Since ${route.since}`);
  for (const name of FIELDS) elements[name].value = route[name] ?? '';
  $('clear').hidden = Object.keys(pick(route, FILTERS)).length === 0;
}

/** The counts are of the whole store, so they would mislead beside a narrower list. */
export function drawStatuses(route, counts) {
  const whole = counts && Object.keys(pick(route, ['search', ...FIELDS])).length === 0;
  const links = Object.entries(STATUSES).map(([title, status]) =>
    element(
      'a',
      { href: linkTo({ ...pick(route, FILTERS), status }), 'aria-current': status === (route.status ?? '') && 'page' },
      title,
      whole && status && [' ', element('span', { class: 'count', id: `count-${status}` }, count(counts[status]))],
    ),
  );
  patch($('statuses'), links);
  setText(
    $('oldest'),
    counts?.pending ? `The oldest pending has waited ${age(counts.oldest_pending_age_seconds)}` : '',
  );
}

$('filter').addEventListener('change', () => {
  const fields = Object.fromEntries(FIELDS.map((name) => [name, elements[name].value.trim()]));
  go({ ...pick(currentRoute(), FILTERS), ...fields });
});
$('filter').addEventListener('submit', (event) => event.preventDefault());

// Small pieces that several views share.
import { element } from './dom.js';
import { dayAndTime, NONE } from './format.js';
import { linkTo } from './route.js';

/** Green is kept for what is known to have arrived, or to be well. */
const TONES = new Map([
  ...['delivered', 'healthy'].map((word) => [word, 'good']),
  ...['pending', 'queued', 'paced'].map((word) => [word, 'waiting']),
  ...['dead', 'held', 'rejected', 'exhausted', 'failed', 'denied'].map((word) => [word, 'bad']),
]);

export const badge = (word, more) => element('span', `badge ${TONES.get(word) ?? 'quiet'}`, word, more && ` · ${more}`);

export const time = (iso, format = dayAndTime) =>
  iso && element('time', { datetime: iso, title: iso }, format.format(new Date(iso)));

/** The receiver's status, or the code of the failure. */
export const resultOf = (attempt) => String(attempt?.error ?? attempt?.status ?? NONE);

/** Each leads to a search for its value. */
export function tagList(tags) {
  const chips = Object.entries(tags ?? {}).map(([name, value]) =>
    element(
      'a',
      { class: 'tag', href: linkTo({ search: value }), title: `Search for ${value}` },
      element('span', 'quiet', name, ':'),
      ' ',
      element('bdi', '', value),
    ),
  );
  return chips.length > 0 && element('div', 'tags', chips);
}

/** `label` stands in for the column's heading where the table is too narrow to have any. */
export const cell = (classes, label, ...children) => element('td', { class: classes, 'data-label': label }, children);

export const emptyState = (title, ...children) => element('div', 'empty', element('h3', '', title), children);

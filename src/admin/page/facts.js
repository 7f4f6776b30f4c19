// All that is known of one delivery, with the receiver's reason ahead of the rest.
import { element } from './dom.js';
import { DOUBTS } from './doubts.js';
import { count, milliseconds, plural } from './format.js';
import { badge, resultOf, tagList, time } from './parts.js';

/** As much of a body as the API gives as text. */
const SHOWN_BODY_BYTES = 64 * 1024;

const block = (text, label) => element('pre', { tabindex: 0, role: 'group', 'aria-label': label }, text);

const section = (title, ...content) => element('section', { 'data-key': title }, element('h3', '', title), content);

export const heading = ({ host, status, category }) => [element('span', '', host), ' ', badge(status, category)];

/** It never says that a call did not arrive: one that got no answer may have. */
function verdict({ status, category, attempts, last_attempt: last, next_attempt_at }) {
  const tries = plural(attempts, 'attempt');
  const ended = last && (last.error ? `ended in ${last.error}` : `was answered ${last.status}`);
  if (status === 'delivered') return ['good', `Delivered${attempts > 0 ? `, after ${tries}` : ''}.`];
  // The last attempt would mislead here: it can be a 200 for one part, or a refusal of what had already arrived.
  if (DOUBTS.has(category)) return ['waiting', DOUBTS.get(category)];
  const soFar = last
    ? `${attempts === 1 ? 'Its one attempt' : `The last of ${tries}`} ${ended}.`
    : 'No attempt is on record.';
  if (status === 'dead') return ['bad', `Given up. ${soFar}`];
  return ['waiting', `Still pending. ${soFar}${next_attempt_at ? '' : ' It waits behind an earlier one.'}`];
}

/** A rule can overrule an attempt's status, so only the delivery's own status shows that one arrived. */
function toneOf(attempt, arrived) {
  if (arrived) return 'good';
  return attempt.status && attempt.status < 400 ? '' : 'bad';
}

function timeline({ status, history, next_attempt_at }) {
  const items = history.flatMap((attempt, index) => {
    const skipped = attempt.number - (history[index - 1]?.number ?? 0) - 1;
    const about = [` · attempt ${attempt.number} · `, time(attempt.at), ` · ${milliseconds(attempt.duration_ms)}`];
    return [
      skipped > 0 && element('li', { class: 'quiet', 'data-key': 'skipped' }, `${count(skipped)} more, not kept`),
      element(
        'li',
        { class: toneOf(attempt, status === 'delivered' && index === history.length - 1), 'data-key': attempt.number },
        element('strong', '', resultOf(attempt)),
        element('span', 'quiet', about),
        attempt.message && element('p', 'quiet', attempt.message),
      ),
    ];
  });
  if (next_attempt_at) items.push(element('li', 'waiting', 'Next attempt due ', time(next_attempt_at)));
  return items.length > 0 && section('Attempts', element('ol', 'timeline', items));
}

function requestText({ method, request }) {
  const headers = request.headers.map(([name, value]) => `${name}: ${value}`);
  const hidden = request.body_bytes > 0 ? `(a body of ${plural(request.body_bytes, 'byte')})` : '';
  const cut = request.body_bytes > SHOWN_BODY_BYTES ? `\n(cut here, of ${plural(request.body_bytes, 'byte')})` : '';
  const body = request.body === null ? hidden : request.body + cut;
  return [`${method} ${request.url}`, ...headers, '', body].join('\n').trimEnd();
}

function identity(delivery) {
  const pairs = [
    ['Tags', tagList(delivery.tags)],
    ['Id', element('code', '', delivery.id)],
    ['Retry id', element('code', '', delivery.retry_id)],
    ['Destination', delivery.destination],
    ['Accepted', time(delivery.created_at)],
    ['Last replayed', time(delivery.replayed_at)],
    [delivery.status === 'dead' ? 'Died' : 'Delivered', time(delivery.finished_at)],
  ];
  return pairs.map(
    ([name, value]) => value && element('div', { 'data-key': name }, element('dt', '', name), element('dd', '', value)),
  );
}

export function facts(delivery) {
  const [tone, words] = verdict(delivery);
  const { recorded, response_start: response, request } = delivery;
  return [
    element(
      'div',
      `verdict ${tone}`,
      element('p', '', words),
      recorded && element('small', '', 'A recorded call: it was first tried in line, while the app waited.'),
    ),
    response && section('Start of the last response', block(response, 'Response')),
    timeline(delivery),
    section('Details', element('dl', '', identity(delivery))),
    section(
      'Request',
      request ? block(requestText(delivery), 'Request') : element('p', 'bad', `Unreadable: ${delivery.unreadable}`),
    ),
  ];
}

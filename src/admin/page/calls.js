// The overview's latest calls.
import { $, element } from './dom.js';
import { milliseconds, NONE, timeOfDay } from './format.js';
import { badge, cell, resultOf, tagList, time } from './parts.js';
import { patch } from './patch.js';
import { isPointedAt } from './pointer.js';
import { linkTo } from './route.js';

const MAX_ROWS = 20;

/** A stored call or a duplicate is answered by Postern, which must not pass for the receiver's. */
const resultOfCall = (call) => (['queued', 'deduplicated'].includes(call.outcome) ? NONE : resultOf(call));

function row(call) {
  const link = { href: linkTo({ search: call.retry_id }), title: `Look for ${call.retry_id} in the store` };
  return element(
    'tr',
    { 'data-key': `${call.at} ${call.retry_id} ${call.outcome}` },
    cell('when quiet', '', time(call.at, timeOfDay)),
    cell('name', '', element('span', 'method', call.method), ' ', element('a', link, call.host ?? 'no receiver')),
    cell('tagged', '', tagList(call.tags)),
    cell('state', '', badge(call.outcome), call.stored && [' ', element('span', 'quiet', 'from the store')]),
    cell('result', 'Result', element('span', { title: call.detail }, resultOfCall(call))),
    cell('number', 'Attempts', call.attempts),
    cell('number', 'Took', milliseconds(call.duration_ms)),
  );
}

export function drawCalls(calls) {
  const still = isPointedAt($('calls')) || $('calls').querySelector(':focus-visible') !== null;
  $('calls-still').hidden = !still;
  $('calls-card').hidden = calls.length === 0 && !still;
  if (!still) patch($('calls'), calls.slice(0, MAX_ROWS).map(row));
}

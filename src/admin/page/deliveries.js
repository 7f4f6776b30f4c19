// The view of the store: a filtered list, with one delivery open beside it.
import { api } from './api.js';
import { labelBulkReplay } from './bulk.js';
import { closeDetail, openDetail } from './detail.js';
import { $, element } from './dom.js';
import { drawStatuses, setFields } from './filters.js';
import { matchesOf, noRows, row, withoutNewRows } from './list.js';
import { emptyState } from './parts.js';
import { patch, setText } from './patch.js';
import { isPointedAt } from './pointer.js';
import { Poll } from './poll.js';
import { go, linkTo, pick } from './route.js';
import { explain } from './status.js';

const PAGE_ROWS = 50;
const MAX_TRAIL = 200;
const UNREADABLE = "This search may miss keys and tags. A delivery can't be read:";

let route = {};
let counts;
let page;
/** The delivery that a search opened: its newest match at the time, or '' once that is closed. */
let found;
/** Set between a press of Close and the change of address, so that a search does not open its match again. */
let closing = false;
/** For each page that was reached by "Older", the cursor of the one before. */
const trail = new Map();

const openId = () => route.id || found;

function drawList() {
  patch($('rows'), page?.data.map((delivery) => row(delivery, route, openId())) ?? []);
  patch($('no-rows'), page?.data.length === 0 && noRows(route));
  setText($('matches'), route.search && page ? matchesOf(page) : '');
  $('incomplete').hidden = !page?.incomplete;
  $('unreadable').hidden = !page?.unreadable;
  setText($('unreadable'), page?.unreadable ? `${UNREADABLE} ${page.unreadable}` : '');
  $('pages').hidden = !route.cursor && !page?.next_cursor;
  // A button that is `disabled` would drop the focus.
  $('newer').ariaDisabled = String(!route.cursor);
  $('older').ariaDisabled = String(!page?.next_cursor);
}

function showDetail() {
  if (openId()) openDetail(openId(), close);
  else closeDetail();
  $('deliveries').dataset.open = route.id ? 'chosen' : found ? 'found' : '';
}

function close(discardedId) {
  page &&= { ...page, data: page.data.filter(({ id }) => id !== discardedId) };
  closing = Boolean(route.id);
  if (closing) go({ ...route, id: '' });
  else leaveDetail(found);
}

function leaveDetail(id) {
  found = '';
  showDetail();
  drawList();
  const link = [...$('rows').children].find((line) => line.dataset.key === id)?.querySelector('.open');
  (link ?? $('deliveries-title')).focus();
}

const list = new Poll(
  () => api('GET', 'deliveries', { ...pick(route), limit: PAGE_ROWS }),
  (answer) => {
    page = page && isPointedAt($('rows')) ? withoutNewRows(answer, page) : answer;
    if (route.search && !route.id && found === undefined) {
      found = page.data[0]?.id;
      showDetail();
    }
    drawList();
  },
  (error) => {
    if (!error.code) return;
    page = undefined;
    drawList();
    const title = error.status === 400 ? 'That filter is not valid' : 'Deliveries cannot be listed';
    patch($('no-rows'), emptyState(title, element('p', { class: 'bad', role: 'alert' }, explain(error))));
  },
);

function setCounts(answer) {
  counts = answer;
  drawStatuses(route, counts);
}

const totals = new Poll(
  () => api('GET', 'counts'),
  setCounts,
  () => setCounts(undefined),
);

$('older').addEventListener('click', () => {
  if (!page?.next_cursor) return;
  if (trail.size >= MAX_TRAIL) trail.delete(trail.keys().next().value);
  trail.set(page.next_cursor, route.cursor);
  go({ ...pick(route), cursor: page.next_cursor });
});
$('newer').addEventListener('click', () => route.cursor && go({ ...pick(route), cursor: trail.get(route.cursor) }));
$('rows').addEventListener('click', ({ target }) => {
  if (!target.closest('a') && getSelection().isCollapsed) target.closest('tr')?.querySelector('.open').click();
});

export const deliveries = {
  title: 'Deliveries',
  show(next, moved) {
    const before = route;
    const sameList = before.view === next.view && linkTo(pick(before)) === linkTo(pick(next));
    route = next;
    found = undefined;
    if (!sameList) {
      page = undefined;
      for (const id of ['rows', 'no-rows']) $(id).replaceChildren();
    }
    setFields(route);
    drawStatuses(route, counts);
    labelBulkReplay(route);
    showDetail();
    drawList();
    if (sameList && before.id && !route.id && (closing || !route.search)) leaveDetail(before.id);
    else if (moved && route.id) $('detail').focus();
    closing = false;
    list.start();
    totals.start();
  },
  hide() {
    list.stop();
    totals.stop();
    closeDetail();
    route = {};
  },
  forget() {
    page = counts = undefined;
    trail.clear();
    setFields({});
  },
};

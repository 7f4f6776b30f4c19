// The view that the page opens on: what this process is doing now. Only its one tile of counts needs the store.
import { api } from './api.js';
import { drawCalls } from './calls.js';
import { $, element } from './dom.js';
import { latencyFigure, rateFigure, successFigure } from './figures.js';
import { age, count, plural } from './format.js';
import { drawHosts } from './hosts.js';
import { patch, setText } from './patch.js';
import { Poll } from './poll.js';
import { linkTo } from './route.js';
import { Series } from './series.js';
import { explain } from './status.js';

let series = new Series();
let hosts = [];

function summary() {
  const troubled = ['held', 'paced'].flatMap((state) => {
    const found = hosts.filter((host) => host.state === state).length;
    return found > 0 ? `${count(found)} ${state}` : [];
  });
  return hosts.length === 0 ? '' : `${plural(hosts.length, 'host')}, ${troubled.join(', ') || 'none held or paced'}`;
}

function drawReading(reading) {
  series.add(reading);
  hosts = reading.hosts;
  const all = series.of();
  setText($('summary'), summary());
  patch($('all-rate'), rateFigure(all));
  patch($('all-success'), successFigure(all));
  patch($('all-latency'), latencyFigure(all));
  drawHosts(hosts, series);
  drawCalls(reading.calls);
}

function drawCounts(counts) {
  const link = (status, tone) =>
    element(
      'a',
      { href: linkTo({ status }) },
      element('strong', counts[status] > 0 ? tone : '', count(counts[status])),
      ' ',
      element('small', 'quiet', status),
    );
  patch(
    $('stored'),
    element('div', 'counts', link('pending', 'waiting'), link('delivered', ''), link('dead', 'bad')),
    counts.pending > 0 && element('small', 'oldest quiet', `Oldest pending: ${age(counts.oldest_pending_age_seconds)}`),
  );
}

const polls = [
  new Poll(
    () => api('GET', 'overview'),
    drawReading,
    (error) => error.code && setText($('summary'), error.message),
  ),
  new Poll(
    () => api('GET', 'counts'),
    drawCounts,
    (error) => error.code && patch($('stored'), element('p', 'bad', explain(error))),
  ),
];

$('host-filter').addEventListener('input', () => drawHosts(hosts, series));

export const overview = {
  title: 'Overview',
  show() {
    for (const poll of polls) poll.start();
  },
  hide() {
    for (const poll of polls) poll.stop();
  },
  forget() {
    series = new Series();
    hosts = [];
    $('host-filter').value = '';
  },
};

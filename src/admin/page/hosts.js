// The overview's table of hosts.
import { $, element } from './dom.js';
import { latencyFigure, rateFigure, retryFigure, successFigure } from './figures.js';
import { count, plural } from './format.js';
import { badge, cell, emptyState } from './parts.js';
import { patch, setText } from './patch.js';
import { linkTo } from './route.js';
import { keyOf } from './series.js';

const MAX_ROWS = 50;
const STATES = ['held', 'paced', 'healthy'];

/** Hosts past `metrics.maxHosts` are counted together, under a name that no delivery has. */
const linkOf = ({ host, destination }) => linkTo({ destination, host: host === 'other' ? '' : host });

/** What goes through a tunnel is in none of the figures. */
const about = ({ destination, tunnels }) => [destination, tunnels > 0 && ` · ${plural(tunnels, 'tunnel')}`];

function row(host, series) {
  const figures = series.of(keyOf(host));
  return element(
    'tr',
    { 'data-key': keyOf(host) },
    cell('name', '', element('a', { href: linkOf(host) }, host.host), element('small', 'quiet', about(host))),
    cell('state', '', badge(host.state)),
    cell('', 'Calls', rateFigure(figures)),
    cell('', 'Success', successFigure(figures)),
    cell('', 'Latency, p95', latencyFigure(figures)),
    cell('retries', 'Retries', retryFigure(figures)),
  );
}

/** Those in trouble come first. Which others fit depends on their calls, but their order does not, so rows stay put. */
function chosen(hosts, series) {
  const byState = (a, b) => STATES.indexOf(a.state) - STATES.indexOf(b.state);
  return hosts
    .map((host) => ({ ...host, active: series.isActive(keyOf(host)) }))
    .sort((a, b) => byState(a, b) || b.active - a.active || b.calls - a.calls)
    .slice(0, MAX_ROWS)
    .sort((a, b) => byState(a, b) || a.host.localeCompare(b.host) || a.destination.localeCompare(b.destination));
}

export function drawHosts(hosts, series) {
  const wanted = $('host-filter').value.trim().toLowerCase();
  const matching = hosts.filter((host) => keyOf(host).toLowerCase().includes(wanted));
  patch(
    $('hosts'),
    chosen(matching, series).map((host) => row(host, series)),
  );
  const cut = `${MAX_ROWS} of ${count(matching.length)} hosts are shown: those in trouble, then the busiest.`;
  setText($('hosts-cut'), matching.length > MAX_ROWS ? cut : '');
  patch(
    $('no-hosts'),
    hosts.length === 0 &&
      emptyState('No calls yet', element('p', '', 'A host appears here with the first call that the app sends to it.')),
    hosts.length > 0 && matching.length === 0 && emptyState('No host matches'),
  );
}

// Says what a bulk replay will send: how many, chosen how, to whom, and what could go wrong.
import { element } from './dom.js';
import { DOUBTS } from './doubts.js';
import { count, plural } from './format.js';

const MAX_HOSTS = 6;
const NAMES = { status: 'Status', search: 'Search', destination: 'Destination', host: 'Host', since: 'Since' };
const EFFECTS = {
  dead: 'Each is sent again with the same ids, and starts its schedule afresh.',
  pending: 'Each gets an extra attempt now.',
  delivered: 'The receivers already have these. Each will arrive a second time, with the same ids.',
};

const pairs = (list) =>
  element(
    'dl',
    '',
    list.map(([name, value]) => element('div', '', element('dt', '', name), element('dd', '', value))),
  );

function receivers(matches) {
  const totals = new Map();
  for (const { host } of matches) totals.set(host, (totals.get(host) ?? 0) + 1);
  const busiest = [...totals].sort((a, b) => b[1] - a[1]);
  const others = busiest.splice(MAX_HOSTS);
  if (others.length > 0) busiest.push([plural(others.length, 'other host'), others.reduce((sum, [, n]) => sum + n, 0)]);
  return busiest.map(([host, total]) => element('p', '', element('strong', '', count(total)), ' to ', host));
}

function doubtful(skipped) {
  return [...DOUBTS].map(([category, why]) => {
    const total = skipped.filter((each) => each === category).length;
    return total > 0 && element('p', '', element('strong', '', count(total)), ` ${category}. ${why}`);
  });
}

/** The arguments for `ask`. */
export function bulkQuestion(filter, { matches, skipped, more, exact }) {
  const { status } = filter;
  const amount = `${more ? 'at least ' : ''}${plural(matches.length, `${status} delivery`, `${status} deliveries`)}`;
  const recorded = status === 'dead' ? matches.filter((match) => match.recorded).length : 0;
  const chosen = Object.entries(filter).map(([name, value]) => [NAMES[name], element('bdi', '', value)]);
  const skips = skipped.length > 0 ? [['Skips', doubtful(skipped)]] : [];
  const content = [
    pairs([...chosen, [more ? 'The newest' : 'Sends', receivers(matches)], ...skips]),
    element('p', status === 'delivered' ? 'bad' : '', EFFECTS[status]),
    recorded > 0 &&
      element(
        'p',
        'waiting',
        `${plural(recorded, 'is a recorded call', 'are recorded calls')}: the app may have resent since, or acted on the failure.`,
      ),
    exact
      ? element('p', 'quiet', 'Only those counted here are sent. Keep this tab open until it is done.')
      : element(
          'p',
          'waiting',
          'With this many, all that match when you confirm are sent, even if that is more by then.',
        ),
  ];
  return [
    `Replay ${amount}?`,
    content,
    exact ? `Replay ${count(matches.length)}` : 'Replay all',
    status === 'delivered',
  ];
}

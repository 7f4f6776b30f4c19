import { describe, expect, test } from 'vitest';
import { concluded, historyForReplay, whySpared } from '../../../src/queue/store/arrival.ts';
import { extendHistory, readHistory, shortestHistory } from '../../../src/queue/store/history.ts';
import { fenced, keyIdOfLane, laneName } from '../../../src/queue/store/lane-name.ts';
import { waitAfter } from '../../../src/queue/worker/schedule.ts';
import { attempt, sqliteUrl } from '../samples.ts';
import { arrivals } from '../suites/arrival.ts';

describe('on SQLite', () => arrivals(sqliteUrl));

test.each([0, 4, 5, 30, 80])('an arrival after %i failures outlasts any shortening of the history', (failures) => {
  const failing = (count) => Array.from({ length: count }, () => attempt(503));
  const delivered = extendHistory([], 0, [...failing(failures), attempt(200)]);
  let history = historyForReplay({ status: 'delivered', category: null, history: delivered });
  for (const each of failing(120)) history = extendHistory(history, history.at(-1).number, [each]);
  expect(history).toHaveLength(50);
  for (const kept of [history, shortestHistory(history)]) {
    expect(kept.filter(({ arrival }) => arrival)).toMatchObject([{ number: failures + 1, status: 200 }]);
    expect(concluded({ status: 'dead', category: 'exhausted', history: kept }).status).toBe('delivered');
  }
});

test.each([
  ['tls_protocol_error', 'any text', true],
  ['tls_alert_received', 'any text', true],
  ['connection_terminated', 'a closed the connection before the request was sent', true],
  ['destination_unavailable', 'Postern is stopping', true],
  ['an_unknown_code', null, true],
  ['connection_refused', 'any text', false],
  ['tls_certificate_error', 'any text', false],
  ['destination_unavailable', 'nothing was sent: the breaker is open', false],
])('an earlier format’s %s (%s) counts as sent: %s', (error, message, sent) => {
  const history = readHistory(JSON.stringify([{ number: 1, at: 0, durationMs: 0, status: null, error, message }]));
  expect(history[0].sent).toBe(sent);
  expect(whySpared({ status: 'dead', category: 'permanent', history })).toBe(sent ? 'unconfirmed' : null);
});

test.each(['connection_terminated', 'tls_protocol_error'])(
  'a wait after %s goes by whether the request had left',
  (error) => {
    const awaits = (sent) =>
      waitAfter([], {
        host: 'host',
        endpoint: 'endpoint',
        last: { ...attempt(null), error, sent },
        hintMs: null,
        early: 1,
      }).awaits;
    expect([awaits(false), awaits(true)]).toEqual(['host', 'endpoint']);
  },
);

test('this release reads a key’s id through its own fence, and not through a later one', () => {
  const lane = laneName('0123456789abcdef', 'a:443', 'default', 'endpoint=');
  const ids = [lane, fenced(lane), fenced(fenced(lane)), `4:${lane}`].map(keyIdOfLane);
  expect(ids.map((id) => id === '0123456789abcdef')).toEqual([true, true, true, false]);
});

test.each([0, 5, 30])('an attempt in doubt after %i failures outlasts any shortening of the history', (failures) => {
  const failing = (count) => Array.from({ length: count }, () => attempt(503));
  const history = extendHistory([], 0, [...failing(failures), attempt(504), ...failing(80)]);
  for (const kept of [history, shortestHistory(history)])
    expect(whySpared({ status: 'dead', category: 'disabled', history: kept })).toBe('unconfirmed');
});

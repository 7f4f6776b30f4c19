import { expect, test } from 'vitest';
import { Pauses } from '../../../src/pipeline/pauses/pauses.ts';
import { TARGETS } from '../../../src/pipeline/pauses/targets.ts';
import { evidenceOf } from '../../../src/queue/pauses/evidence.ts';
import { FakeClock } from '../../support/fake-clock.ts';
import { answer, attempt, DAY } from '../samples.ts';

const BOTH = { statuses: [[410]], failingFor: DAY };
const PLACE = { host: 'a.test:443', destination: 'default' };
const failed = (error) => ({ kind: 'transient', attempts: [{ ...attempt(null), error }] });

test.each([
  [answer(410), BOTH, 'status'],
  [answer(410), { failingFor: DAY }, 'failure'],
  [answer(500), { statuses: [[410]] }, undefined],
  [answer(200), BOTH, 'success'],
  [{ kind: 'permanent', attempts: [{ ...attempt(410), arrival: 'partial' }] }, BOTH, 'success'],
  [answer(404), BOTH, 'failure'],
  [answer(429), BOTH, undefined],
  [{ ...answer(503), full: true }, BOTH, undefined],
  ...['dns_error', 'tls_certificate_error', 'connection_refused', 'http_response_timeout'].map((code) => [
    failed(code),
    BOTH,
    'failure',
  ]),
  ...['token_unavailable', 'via_error', 'http_request_denied', 'connection_limit_reached'].map((code) => [
    failed(code),
    BOTH,
    undefined,
  ]),
])('case %# counts as it should', (report, disable, kind) => {
  expect(evidenceOf({ pauses: new Pauses(new FakeClock()) }, disable, PLACE, '/', report)?.kind).toBe(kind);
});

test('a failure counts only the time since the last pause that covered it', () => {
  const clock = new FakeClock();
  const pauses = new Pauses(clock);
  const pause = (target, until) => ({
    id: target,
    target,
    kind: 'paused',
    host: PLACE.host,
    since: 0,
    until,
    earlierMs: 0,
  });
  pauses.learn([pause(TARGETS.host('a.test'), 1000), pause(TARGETS.query(PLACE.host, '/?c=1'), 4000)], true);
  clock.time = 5000;
  const counted = (path) => evidenceOf({ pauses }, BOTH, PLACE, path, answer(500)).resumedForMs;
  expect(['/?c=1', '/?c=2'].map(counted)).toEqual([1000, 4000]);
});

import { expect, test } from 'vitest';
import { requestIdIn } from '../../src/wire/request-id.ts';
import { admin, deliveries } from '../support/deliveries.ts';
import { startInProcess } from '../support/in-process.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';

test.each([
  [['Request-Id', 'req_1'], 'req_1'],
  [['x-amzn-RequestId', 'a'], 'a'],
  [['X-GitHub-Request-Id', 'A:B'], 'A:B'],
  [['x-slack-req-id', 'a'], 'a'],
  [['x-amz-request-id', 'edge', 'X-REQUEST-ID', 'own'], 'own'],
  [['X-Request-Id', 'x'.repeat(129), 'Request-Id', 'short'], 'short'],
  [['X-Request-Id', 'two words'], undefined],
  [['X-Request-Id', ''], undefined],
  [['X-Session-Id', 'a', 'Freq-Id', 'b', 'X', 'request-id'], undefined],
])('%j has the id %s', (headers, id) => expect(requestIdIn(headers)).toBe(id));

test("each attempt's own id is in the log and in the record", async () => {
  const answer = (status, id) => ({ status, headers: { 'X-Request-Id': id } });
  const receiver = await startReceiver([answer(503, 'r1'), 'reset', answer(200, 'r3'), answer(400, 'r4')]);
  const postern = await startInProcess({ admin });
  await postern.call(receiver.url());
  await postern.call(receiver.url(), { headers: { 'Postern-Delivery': 'async' } });
  const ids = (message) => postern.logs.filter(({ msg }) => msg === message).map((line) => line.request_id);
  await until(() => ids('delivery dead').length > 0);
  expect([ids('retry'), ids('call'), ids('delivery dead')]).toEqual([['r1', undefined], ['r3', undefined], ['r4']]);
  expect((await deliveries(postern, 'dead'))[0].last_attempt.request_id).toBe('r4');
});

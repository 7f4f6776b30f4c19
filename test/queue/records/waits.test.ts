import { expect, test } from 'vitest';
import { request } from '../../support/client.ts';
import { admin, deliveries } from '../../support/deliveries.ts';
import { startInProcess } from '../../support/in-process.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';

test('a delivery says that it waits for the pause of its URL, and its neighbours do not', async () => {
  const postern = await startInProcess({ admin, defaults: { delivery: { mode: 'async', schedule: ['1h'] } } });
  const receiver = await startReceiver([500]);
  const headers = { Authorization: `Bearer ${admin.token}` };
  for (const path of ['/whole', '/query?a'])
    await request(postern.adminPort, '/v1/pauses', { headers, body: JSON.stringify({ url: receiver.url(path) }) });
  const expected = { '/whole': 'pause', '/whole?a': 'pause', '/query?a': 'pause', '/query?b': 'schedule' };
  for (const path of Object.keys(expected)) await postern.call(receiver.url(path), { headers: { 'X-Retry-Id': path } });
  const waits = async () =>
    Object.fromEntries((await deliveries(postern, 'pending')).map((each) => [each.retry_id, each.waiting_for]));
  await until(() => postern.logs.some(({ msg }) => msg === 'delivery rescheduled'));
  await expect.poll(waits, { timeout: 10_000 }).toEqual(expected);
});

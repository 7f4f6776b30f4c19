import { describe, expect, test } from 'vitest';
import { until } from '../support/until.ts';
import { answer, sqliteUrl, startQueue, storeAt, submission } from './samples.ts';
import { expiries } from './suites/expiry.ts';

describe.concurrent('on SQLite', () => {
  expiries(sqliteUrl);

  test('a call with an expiry is stored behind the fence, and no other is', async () => {
    const url = sqliteUrl();
    const queue = startQueue(url, () => answer(200));
    await queue.accept(submission({ host: 'a.test', delayMs: 1e6, expiresInMs: 1e7 }));
    await queue.accept(submission({ host: 'b.test', delayMs: 1e6 }));
    const lanes = await storeAt(url).lanes('', 10);
    expect(lanes.map(({ lane }) => lane.split('/', 2).join('/'))).toEqual(['/b.test:443', '3:/a.test:443']);
  });

  test.each([
    ['expires', { expiresInMs: 2500 }, {}],
    ['is held too long', {}, { heldFor: () => 3_600_000 }],
  ])('the replay of a delivered call that %s is not taken for a second arrival', async (_, terms, gate) => {
    const url = sqliteUrl();
    const first = startQueue(url, () => answer(200));
    const { id } = await first.accept(submission(terms));
    await until(() => first.logs.some(({ msg }) => msg === 'delivery delivered'));
    await first.stop(0);
    await storeAt(url).replay([id]);
    const second = startQueue(url, () => ({ kind: 'held', retryInMs: 60_000 }), { gate });
    const { msg } = await until(() => second.logs.find(({ delivery_id }) => delivery_id === id));
    expect(msg).toBe('resend failed');
    expect((await second.records.show(id)).history).toMatchObject([
      { status: 200, delivered: true },
      { sent: false, delivered: false, message: expect.stringContaining('not sent again') },
    ]);
  });
});

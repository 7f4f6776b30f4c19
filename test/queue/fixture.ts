import { expect } from 'vitest';
import { until } from '../support/until.ts';
import { answer, DAY, startQueue, submission } from './samples.ts';

/** The requests that the version 1 fixtures hold, by retry id. */
const FIXTURE = {
  passphrase: 'the passphrase of the version 1 fixtures',
  scope: { scope: 'ab'.repeat(32), bodyDigest: 'cd'.repeat(32), ttlMs: 100_000 * DAY },
  envelope: (retryId: string) => ({
    method: 'POST',
    scheme: 'http',
    authority: 'Hooks.Test:8443',
    path: '//a/../b%2Fc?x=\xe9',
    headers: ['X-Twice', '1', 'x-twice', '\xff'],
    body: Buffer.alloc(retryId === 'pending-encrypted' ? 33_000 : 5, Uint8Array.of(0, 255, 10)),
    retryId,
    idempotencyKey: `key-${retryId}`,
    keyFromApp: true,
  }),
};

/** Opens a store that the first release wrote, and puts everything in it to use. */
export async function useVersion1(url: string) {
  let release: () => void;
  const inspected = new Promise<void>((resolve) => {
    release = resolve;
  });
  const settings = { encryptionKey: FIXTURE.passphrase, keepDelivered: 100_000 * DAY, keepDead: 100_000 * DAY };
  const queue = startQueue(url, () => inspected.then(() => answer(200)), { settings });

  expect(await queue.records.counts()).toMatchObject({ pending: 2, delivered: 1, dead: 2 });
  const { data } = await queue.records.list({}, { cursor: undefined, limit: 10 });
  expect(data.map(({ retry_id, status, category }) => [retry_id, status, category])).toEqual([
    ['pending-encrypted', 'pending', null],
    ['dead-encrypted', 'dead', 'exhausted'],
    ['pending-plain', 'pending', null],
    ['dead-plain', 'dead', 'permanent'],
    ['delivered-plain', 'delivered', null],
  ]);
  expect(await queue.records.show(data[1].id)).toMatchObject({
    history: [{ number: 1, status: 503, duration_ms: 3 }],
    response_start: 'status 503',
  });
  for (const { id, retry_id } of data)
    for (const search of [retry_id, `key-${retry_id}`])
      expect((await queue.records.list({ search }, { limit: 10 })).data).toMatchObject([{ id, tags: {} }]);
  const repeat = await queue.accept(submission({ dedupe: FIXTURE.scope }));
  expect(repeat).toEqual({ kind: 'duplicate', id: data[4].id, retryId: 'delivered-plain' });

  release();
  expect(await queue.records.changeAll('replay', { status: 'dead' })).toBe(2);
  await until(async () => (await queue.records.counts()).delivered === 5);
  const sent = queue.sent.map(({ envelope }) => envelope).sort((a, b) => a.retryId.localeCompare(b.retryId));
  expect(sent).toEqual(['dead-encrypted', 'dead-plain', 'pending-encrypted', 'pending-plain'].map(FIXTURE.envelope));
}

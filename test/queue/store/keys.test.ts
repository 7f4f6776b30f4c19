import { expect, test } from 'vitest';
import { runCommand } from '../../support/command.ts';
import { startInProcess } from '../../support/in-process.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';
import { sqliteUrl } from '../samples.ts';
import { changeTheKey } from '../suites/rotation.ts';

const [OLD, NEW] = ['the key that was used first', 'the key that is used now'];

test('the key can be changed with deliveries in the store', () => changeTheKey(sqliteUrl()));

test('the command reads an old key from a file, and the server knows a repeat from before the change', async () => {
  const url = sqliteUrl();
  const receiver = await startReceiver();
  const defaults = { delivery: { mode: 'async' }, idempotency: { dedupe: true } };
  const call = { body: 'paid', headers: { 'Idempotency-Key': 'order-1' } };
  const before = await startInProcess({ defaults, store: { url, encryptionKey: OLD } });
  const { id } = (await before.call(receiver.url(), call)).json;
  await until(() => receiver.requests[0]);
  await before.stop();

  const config = { defaults, store: { url, encryptionKey: NEW, oldEncryptionKeys: [{ file: 'old' }] } };
  const files = { old: `${OLD}\n` };
  const shown = await runCommand(['deliveries', 'show', id, '--reveal', '--json'], config, { files });
  expect(JSON.parse(shown.stdout).request.body).toBe('paid');
  const after = await startInProcess(config, { files });
  expect((await after.call(receiver.url(), call)).json.id).toBe(id);
});

test.each([
  [{ encryptionKey: NEW, oldEncryptionKeys: [{ file: 'gone' }] }, 2, /store\.oldEncryptionKeys\[0\].*gone/],
  [{ encryptionKey: NEW, oldEncryptionKeys: OLD }, 2, /store\.oldEncryptionKeys.*must be a list/],
  [{ encryptionKey: NEW, oldEncryptionKeys: Array(9).fill(OLD) }, 2, /8 keys at most/],
  [{ oldEncryptionKeys: [OLD] }, 0, /new calls are stored unencrypted/],
])('check on %j exits %i, and quotes no key', async (store, code, message) => {
  const result = await runCommand(['check'], { store });
  expect([result.code, result.stdout + result.stderr]).toEqual([code, expect.stringMatching(message)]);
  expect(result.stdout + result.stderr).not.toContain(OLD);
});

import { expect, test } from 'vitest';
import { readIdentity } from '../../../src/tls/identity.ts';
import { createCa, createLeaf } from '../../support/certs.ts';
import { pkcs12, source } from '../../support/key-stores.ts';

test('the event loop keeps turning while a PKCS#12 of 200,000 iterations opens', async () => {
  const { cert, key } = await createLeaf({ issuer: await createCa(), usage: 'client' });
  const open = (rounds) => source(pkcs12([cert], [key], 'sesame', 'aes256', { rounds }));
  // Loading the reader's own code takes turns too.
  await readIdentity(open(8), undefined, 'sesame');
  const store = open(200_000);
  let turns = 0;
  let next = setImmediate(function count() {
    turns++;
    next = setImmediate(count);
  });
  const identity = await readIdentity(store, undefined, 'sesame').finally(() => clearImmediate(next));
  expect(identity.options.key).toBe(key);
  // Only the MAC is slow here, and it is derived on this thread. In one piece, it would allow a handful of turns.
  expect(turns).toBeGreaterThan(20);
});

import { expect, test, vi } from 'vitest';
import { systemClock } from '../../src/base/clock.ts';
import { defaultPki } from '../support/certs.ts';

test('plain PEM loads no certificate library', async () => {
  const { ca } = await defaultPki();
  for (const library of ['@peculiar/x509', 'reflect-metadata', 'node-forge/lib/rc2.js']) {
    vi.doMock(library, () => {
      throw new Error(`${library} was loaded`);
    });
  }
  const file = { path: 'ca.pem', bytes: Buffer.from(ca.cert + ca.key) };
  const { readTrustFile } = await import('../../src/tls/trust-file.ts');
  const { readIdentity } = await import('../../src/tls/identity.ts');
  const { loadCa } = await import('../../src/tls/ca.ts');
  expect(await readTrustFile(file)).toHaveLength(1);
  expect((await readIdentity(file, undefined, undefined)).options.cert).toBe(ca.cert);
  const authority = await loadCa(file, file, systemClock);
  await expect(authority.contextFor('hooks.test')).rejects.toMatchObject({
    cause: { message: expect.stringContaining('was loaded') },
  });
});

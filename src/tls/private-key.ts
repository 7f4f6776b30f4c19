import { createPrivateKey, type KeyObject } from 'node:crypto';
import { damaged, passphraseError } from './contents.ts';
import { type PemBlock, toPem } from './pem.ts';
import type { Source } from './source.ts';

function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException).code;
}

function decryptionError(file: Source, passphrase: string | undefined, error: unknown): Error {
  if (codeOf(error) !== 'ERR_OSSL_EVP_UNSUPPORTED') return passphraseError(file, passphrase);
  return new Error(
    `${file.path} is encrypted with an obsolete cipher. Convert it: ` +
      `openssl pkey -provider legacy -provider default -in ${file.path} -aes256 -out new.key`,
  );
}

export function openPemKey(file: Source, block: PemBlock, der: Buffer, passphrase: string | undefined): KeyObject {
  if (block.label === 'OPENSSH PRIVATE KEY') {
    throw new Error(`${file.path} holds an SSH key. Use the key that the certificate was issued for, in PEM or DER`);
  }
  const encrypted = block.label === 'ENCRYPTED PRIVATE KEY' || block.headers.length > 0;
  try {
    return createPrivateKey({ key: toPem(block.label, der, block.headers), passphrase: passphrase ?? '' });
  } catch (error) {
    if (encrypted) throw decryptionError(file, passphrase, error);
    throw damaged(file, `the block at line ${block.line} is not a valid private key`);
  }
}

/** DER has no label, so each syntax is tried. Undefined if the bytes are no key at all. */
export function findDerKey(file: Source, passphrase: string | undefined): (() => KeyObject) | undefined {
  for (const type of ['pkcs8', 'pkcs1', 'sec1'] as const) {
    const input = { key: file.bytes, format: 'der', type } as const;
    try {
      const key = createPrivateKey(input);
      return () => key;
    } catch (error) {
      if (codeOf(error) !== 'ERR_MISSING_PASSPHRASE') continue;
    }
    return () => {
      try {
        return createPrivateKey({ ...input, passphrase: passphrase ?? '' });
      } catch (error) {
        throw decryptionError(file, passphrase, error);
      }
    };
  }
  return undefined;
}

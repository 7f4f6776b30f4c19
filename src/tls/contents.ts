import { type KeyObject, X509Certificate } from 'node:crypto';
import type { Source } from './source.ts';

/** What one file holds, whatever its format. */
export interface Contents {
  readonly certificates: readonly X509Certificate[];
  /** Those of `certificates` that the file itself marks as not to be trusted for servers. */
  readonly distrusted?: readonly X509Certificate[];
  /** Opened on demand, since a file that is read for its certificates needs no passphrase for its keys. */
  readonly keys: readonly (() => KeyObject)[];
}

export class MissingPassphrase extends Error {
  readonly path: string;

  constructor({ path }: Source) {
    super(`${path} is encrypted and no passphrase is set. Add "passphrase" beside the file's name in the config`);
    this.path = path;
  }
}

export function passphraseError(file: Source, passphrase: string | undefined): Error {
  if (passphrase === undefined) return new MissingPassphrase(file);
  return new Error(`${file.path} does not open: the passphrase is wrong, or the file is damaged. Check "passphrase"`);
}

export function damaged(file: Source, what: string): Error {
  return new Error(`${file.path} is damaged: ${what}. Copy or export the file again`);
}

/** `where` says which certificate of the file this is. */
export function parseCertificate(file: Source, der: Buffer, where: string): X509Certificate {
  try {
    return new X509Certificate(der);
  } catch {
    throw damaged(file, `${where} is not a valid certificate`);
  }
}

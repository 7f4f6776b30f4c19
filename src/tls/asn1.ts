import type { X509Certificate } from 'node:crypto';
import forge from 'node-forge';
import { damaged, parseCertificate } from './contents.ts';
import type { Source } from './source.ts';

export type Node = forge.asn1.Asn1;

const { asn1 } = forge;
/** serverAuth and anyExtendedKeyUsage. */
const SERVER_USES = ['1.3.6.1.5.5.7.3.1', '2.5.29.37.0'];

export function decode(file: Source, der: Buffer, what: string): Node {
  try {
    // The type definitions lack the options form. Bit strings stay opaque so that they encode back unchanged.
    const options = { strict: true, parseAllBytes: false, decodeBitStrings: false } as unknown as boolean;
    return asn1.fromDer(der.toString('latin1'), options);
  } catch {
    throw damaged(file, `its ${what} cannot be parsed`);
  }
}

export function encode(node: Node): Buffer {
  return Buffer.from(asn1.toDer(node).getBytes(), 'latin1');
}

export function children(node: Node | undefined): Node[] {
  return Array.isArray(node?.value) ? node.value : [];
}

export function isSequence(node: Node): boolean {
  return node.tagClass === asn1.Class.UNIVERSAL && node.type === asn1.Type.SEQUENCE;
}

function isTagZero(node: Node): boolean {
  return node.tagClass === asn1.Class.CONTEXT_SPECIFIC && node.type === 0;
}

/** The `certificates` field of a SignedData (RFC 5652, 5.1). */
export function readPkcs7(file: Source, der: Buffer): X509Certificate[] {
  const [signedData] = children(children(decode(file, der, 'PKCS#7 data')).find(isTagZero));
  if (!signedData) throw damaged(file, 'its PKCS#7 data has no content');
  return children(children(signedData).find(isTagZero)).map((node, index) =>
    parseCertificate(file, encode(node), `PKCS#7 entry ${index + 1}`),
  );
}

/**
 * Reads what follows the certificate in a TRUSTED CERTIFICATE block: OpenSSL's lists of trusted and rejected uses.
 * Distributions ship distrusted CAs this way, so ignoring the lists would trust them.
 */
export function trustsServers(file: Source, settings: Buffer): boolean {
  const fields = children(decode(file, settings, 'trust settings'));
  const namesServers = (list: Node | undefined): boolean =>
    children(list).some(({ value }) => typeof value === 'string' && SERVER_USES.includes(asn1.derToOid(value)));
  const trusted = fields.find(isSequence);
  return !namesServers(fields.find(isTagZero)) && (!trusted || namesServers(trusted));
}

import { isUtf8 } from 'node:buffer';

/** Whether it is UTF-8, allowing for a last character that a cut has split. */
function isCutUtf8(bytes: Buffer, cut: boolean): boolean {
  return (cut ? [0, 1, 2, 3] : [0]).some((lost) => isUtf8(bytes.subarray(0, bytes.length - lost)));
}

function decoderFor(label: string | undefined): InstanceType<typeof TextDecoder> | undefined {
  try {
    const decoder = new TextDecoder(label);
    return decoder.encoding === 'utf-8' ? undefined : decoder;
  } catch {
    return undefined;
  }
}

/**
 * A body as text for a person. Many servers mislabel UTF-8, so `charset` is believed only where the bytes can't be that.
 * With no label to go by, Latin-1 loses nothing. `cut` says that these may be only the first of its bytes.
 */
export function readable(bytes: Buffer, cut: boolean, charset?: string): string {
  const labelled = decoderFor(charset);
  const utf8 = bytes.toString();
  if (isCutUtf8(bytes, cut) && !(labelled && bytes.includes(0))) return cut ? utf8.replace(/\ufffd$/, '') : utf8;
  if (labelled) return labelled.decode(bytes);
  // One stray byte must not garble the rest.
  return /[^\0-\x7f\ufffd]/.test(utf8) ? utf8 : bytes.toString('latin1');
}

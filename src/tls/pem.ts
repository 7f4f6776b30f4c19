export interface PemBlock {
  readonly label: string;
  readonly line: number;
  /** RFC 1421 headers, which carry the cipher of a traditionally encrypted key. */
  readonly headers: readonly string[];
  /** Undefined when the block is cut short or is not base64. */
  readonly der: Buffer | undefined;
}

const MARKER = /-----(BEGIN|END) ([A-Z0-9 #.]{1,40})-----/g;
const HEADER = /(?:Proc-Type|DEK-Info): *[\w,-]+/g;

/**
 * PEM is ASCII, so dropping zero bytes and byte-order marks reads UTF-8 and both orders of UTF-16 alike, even in a
 * file that was joined from several.
 */
export function asciiText(bytes: Buffer): string {
  return bytes
    .toString('latin1')
    .replaceAll('\0', '')
    .replace(/\xef\xbb\xbf|\xff\xfe|\xfe\xff/g, '');
}

/** Node's decoder skips what is not base64, which would hide damage. */
export function strictBase64(text: string): Buffer | undefined {
  const compact = text.replace(/\s+/g, '');
  return /^[A-Za-z0-9+/]+={0,2}$/.test(compact) ? Buffer.from(compact, 'base64') : undefined;
}

/** Every block, broken ones included. Lax about layout (RFC 7468, 2), as PEM is often pasted through YAML or JSON. */
export function pemBlocks(bytes: Buffer): PemBlock[] {
  const text = asciiText(bytes).replace(/^[ \t]*#.*/gm, '');
  const blocks: PemBlock[] = [];
  let open: { label: string; line: number } | undefined;
  let line = 1;
  let position = 0;
  for (const { 0: marker, 1: edge, 2: label = '', index } of text.matchAll(MARKER)) {
    const between = text.slice(position, index);
    position = index + marker.length;
    line += between.split('\n').length - 1;
    if (edge === 'END' && open?.label === label) {
      const body = between.replace(/\\[rn]/g, '\n');
      blocks.push({ ...open, headers: body.match(HEADER) ?? [], der: strictBase64(body.replace(HEADER, '')) });
    } else if (open || edge === 'END') {
      blocks.push({ label, line, ...open, headers: [], der: undefined });
    }
    open = edge === 'BEGIN' ? { label, line } : undefined;
  }
  if (open) blocks.push({ ...open, headers: [], der: undefined });
  return blocks;
}

export function toPem(label: string, der: Buffer, headers: readonly string[] = []): string {
  const head = headers.length > 0 ? [...headers, ''] : [];
  const body = der.toString('base64').match(/.{1,64}/g) ?? [];
  return [`-----BEGIN ${label}-----`, ...head, ...body, `-----END ${label}-----`, ''].join('\n');
}

/** Turns the response heads that lenient clients read into ones that undici's strict parser reads too. */
import { HEADER_NAME, type HeaderList, linesOf, valuesOf, withoutHeaders } from '../../wire/headers.ts';

export interface RawHead {
  readonly status: number;
  readonly statusText: string;
  readonly headers: HeaderList;
}

export interface MendedHead {
  /** The same string as was given, if nothing was wrong with it. */
  readonly text: string;
  readonly chunked: boolean;
}

const STATUS_LINE = /^[\r\n]*HTTP\/(\d(?:\.\d)?)[ \t]+([1-9]\d\d)(?!\d)([^\n]*)/i;
const REST_OF_LINE = String.raw`[\t -~\x80-\xff]*\r\n`;
const OTHER_FIELDS = String.raw`(?:(?!content-length:|transfer-encoding:)[\w-]+:${REST_OF_LINE})*`;
const PLAIN_FRAMING = String.raw`(?:content-length: (\d{1,15})|transfer-encoding: (chunked))\r\n`;
/** With one framing header at most. */
const WELL_FORMED = new RegExp(
  String.raw`^HTTP/1\.[01] [2-9]\d\d ${REST_OF_LINE}${OTHER_FIELDS}(?:${PLAIN_FRAMING}${OTHER_FIELDS})?\r\n$`,
  'i',
);
/** Chunks, which are undone here, and what servers write for no coding, some of it meant for MIME or for a charset. */
const LEAVES_PLAIN = /^\s*(?:(?:chunked|identity|none|binary|[78]bit|utf-?8)\b|$)/i;
const CONTROL = /[^\t -~\x80-\xff]/g;

export function isFraming(lowerName: string): boolean {
  return lowerName === 'content-length' || lowerName === 'transfer-encoding';
}

/** Not `trim`, which takes the byte 0xA0, the end of many UTF-8 characters, for a space. */
function cleaned(text: string): string {
  const spaced = text.replace(CONTROL, ' ');
  const isBlank = (at: number): boolean => spaced[at] === ' ' || spaced[at] === '\t';
  let [from, to] = [0, spaced.length];
  while (from < to && isBlank(from)) from++;
  while (from < to && isBlank(to - 1)) to--;
  return spaced.slice(from, to);
}

/** The headers in these lines. Folded lines are joined (RFC 9112 section 5.2), and what is no header is left out. */
export function fieldsOf(lines: readonly string[]): string[] {
  const fields: string[] = [];
  let open = false;
  for (const line of lines) {
    if (open && /^[ \t]/.test(line)) {
      fields.push([fields.pop(), cleaned(line)].filter(Boolean).join(' '));
      continue;
    }
    const colon = line.indexOf(':');
    const name = cleaned(line.slice(0, Math.max(colon, 0)));
    open = HEADER_NAME.test(name);
    if (open) fields.push(name, cleaned(line.slice(colon + 1)));
  }
  return fields;
}

/** As much as `text` tells, whole or not. A last line without its end is left out, unless it holds the status. */
export function readHead(text: string): (RawHead & { readonly version: string }) | undefined {
  const match = STATUS_LINE.exec(text);
  if (!match) return undefined;
  const [line, version = '', status, reason = ''] = match;
  const lines = text.slice(line.length + 1).split('\n');
  return { version, status: Number(status), statusText: cleaned(reason), headers: fieldsOf(lines.slice(0, -1)) };
}

function itemsOf(headers: HeaderList, name: string): string[] {
  return valuesOf(headers, name).flatMap((value) => value.split(','));
}

/** The one header that says where the body ends, none if the close does, or undefined if there is no telling. */
function framingOf({ status, headers }: RawHead): string[] | undefined {
  if (status === 204) return [];
  const chunked = itemsOf(headers, 'transfer-encoding').some((coding) => /^\s*chunked\b/i.test(coding));
  // RFC 9112 section 6.3: chunks win over a length.
  if (chunked) return status === 304 ? [] : ['Transfer-Encoding', 'chunked'];
  const lengths = itemsOf(headers, 'content-length').map((text) => Number(/^\s*\+?(\d{1,15})(?!\d)/.exec(text)?.[1]));
  if (lengths.length === 0) return [];
  // Of lengths that differ, only the largest can't pass off part of a body as all of it.
  const length = lengths.reduce((a, b) => Math.max(a, b));
  return Number.isNaN(length) ? undefined : ['Content-Length', String(length)];
}

/** Whether the body is coded for this hop alone. Postern never asks for that, and the app would not be told of it. */
export function isTransferCoded({ headers }: Pick<RawHead, 'headers'>): boolean {
  return itemsOf(headers, 'transfer-encoding').some((coding) => !LEAVES_PLAIN.test(coding));
}

/** Whether the head itself says that no body follows. */
export function isBodiless(head: RawHead): boolean {
  return head.status === 204 || head.status === 304 || framingOf(head)?.[1] === '0';
}

/** For a whole head. An interim response comes back as no text, and one that can't be mended as undefined. */
export function mendHead(text: string): MendedHead | undefined {
  const plain = text.startsWith('HTTP') && WELL_FORMED.exec(text);
  if (plain) {
    const [, length = '0', chunked] = plain;
    const bodiless = text.startsWith('204', 9) || text.startsWith('304', 9);
    if (!bodiless || (length === '0' && !chunked)) return { text, chunked: chunked !== undefined };
  }
  const head = readHead(text);
  if (!head || head.status === 101) return undefined;
  if (head.status < 200) return { text: '', chunked: false };
  const framing = framingOf(head);
  if (!framing) return undefined;
  const fields = linesOf([...withoutHeaders(head.headers, isFraming), ...framing]);
  return {
    text: `HTTP/${head.version === '1.0' ? '1.0' : '1.1'} ${head.status} ${head.statusText}\r\n${fields}\r\n`,
    chunked: framing[1] === 'chunked',
  };
}

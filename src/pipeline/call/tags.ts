import { textOfBytes } from '../../base/secret.ts';
import type { Policy } from '../../config/policy/policy.ts';
import { findHeader, type HeaderList } from '../../wire/headers.ts';
import { scalarAt } from '../../wire/json-scan.ts';
import { jsonOf } from './json-body.ts';

/** The app's own ids for a call, by the names in `tags`. They are the only parts of a call that may be logged. */
export type Tags = Readonly<Record<string, string>>;

export const MAX_TAG_BYTES = 256;

/** Cuts between characters. The result is a string of its own, and keeps no larger one alive. */
function cutTag(text: string): string {
  const room = Buffer.allocUnsafe(MAX_TAG_BYTES);
  return room.toString('utf8', 0, room.write(text));
}

/** Most clients write UTF-8 in a header; Python's and Java's write Latin-1. */
function textOf(header: string | undefined): string | undefined {
  return header && textOfBytes(Buffer.from(header, 'latin1'));
}

/** Undefined if the call has none. Before its body has come, only those from headers can be told. */
export function tagsOf({ tags }: Policy, headers: HeaderList, body?: Buffer): Tags | undefined {
  let found: Record<string, string> | undefined;
  let json: Buffer | undefined;
  for (const [name, source] of tags) {
    if (body && 'json' in source) json ??= jsonOf(headers, body);
    const value = 'header' in source ? textOf(findHeader(headers, source.header)) : json && scalarAt(json, source.json);
    if (!value) continue;
    found ??= {};
    found[name] = cutTag(value);
  }
  return found;
}

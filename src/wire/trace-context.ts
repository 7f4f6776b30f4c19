/** The `traceparent` header of W3C Trace Context. */
import { randomUUID } from 'node:crypto';
import type { HeaderList } from './headers.ts';

export interface SpanRef {
  readonly traceId: string;
  readonly spanId: string;
  readonly sampled: boolean;
}

/** A later version may add fields after the flags. */
const TRACEPARENT = /^(?!ff|00.{53}.)[0-9a-f]{2}-(?!0{32})([0-9a-f]{32})-(?!0{16})([0-9a-f]{16})-([0-9a-f]{2})(?:-|$)/;
const SIGNATURE_HEADER = /^(authorization|signature|signature-input)$/i;

export function parseTraceparent(header: string | undefined): SpanRef | undefined {
  const [, traceId, spanId = '', flags = ''] = (header && TRACEPARENT.exec(header)) || [];
  return traceId ? { traceId, spanId, sampled: (Number.parseInt(flags, 16) & 1) === 1 } : undefined;
}

/** Names `spanId` as the parent, unless the app's signature covers the header. The header keeps its place. */
export function withTraceparent(headers: HeaderList, traceId: string, spanId: string): string[] {
  const changed = headers.slice();
  let at = -1;
  for (let i = 0; i < changed.length; i += 2) {
    const name = changed[i] as string;
    if (SIGNATURE_HEADER.test(name) && /traceparent/i.test(changed[i + 1] as string)) return changed;
    if (at < 0 && name.toLowerCase() === 'traceparent') at = i;
  }
  if (at < 0) at = changed.push('traceparent', '') - 2;
  changed[at + 1] = `00-${traceId}-${spanId}-01`;
  return changed;
}

// Node draws the bytes of UUIDs in batches, which `randomBytes` does not.
export function newTraceId(): string {
  return randomUUID().replaceAll('-', '');
}

export function newSpanId(): string {
  return newTraceId().slice(16);
}

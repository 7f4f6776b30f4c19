/** The `traceparent` header of W3C Trace Context. */
import { randomUUID } from 'node:crypto';
import type { HeaderList } from './headers.ts';

export interface SpanRef {
  readonly traceId: string;
  readonly spanId: string;
  readonly sampled: boolean;
}

/** A later version may add fields after the flags. A comma shows that two headers were joined. */
const TRACEPARENT =
  /^(?!ff|00.{53}.)[0-9a-f]{2}-(?!0{32})([0-9a-f]{32})-(?!0{16})([0-9a-f]{16})-([0-9a-f]{2})(?:-[^,]*)?$/;
/** The flags that have a meaning. Any other must be sent as zero. */
const [SAMPLED, RANDOM_ID] = [1, 2];
const TRACE_HEADER = /^trace(parent|state)$/i;
const SIGNATURE_HEADER = /^(authorization|signature|signature-input)$/i;

export function parseTraceparent(header: string | undefined): SpanRef | undefined {
  if (!header) return undefined;
  const [, traceId, spanId = '', flags = ''] = TRACEPARENT.exec(header) ?? [];
  return traceId ? { traceId, spanId, sampled: (Number.parseInt(flags, 16) & SAMPLED) !== 0 } : undefined;
}

/**
 * Names `spanId` as the parent, unless the app's signature covers the trace's headers. The header keeps its place. The
 * app's `tracestate` and flags belong to its trace, so they go on only if this is that trace.
 */
export function withTraceparent(headers: HeaderList, traceId: string, spanId: string): string[] {
  const changed = headers.slice();
  let at = -1;
  for (let i = 0; i < changed.length; i += 2) {
    const name = changed[i] as string;
    if (SIGNATURE_HEADER.test(name) && /trace(parent|state)/i.test(changed[i + 1] as string)) return changed;
    if (at < 0 && name.toLowerCase() === 'traceparent') at = i;
  }
  if (at < 0) at = changed.push('traceparent', '') - 2;
  const [, earlierId, , flags = ''] = TRACEPARENT.exec(changed[at + 1] as string) ?? [];
  const continued = earlierId === traceId;
  const random = continued ? Number.parseInt(flags, 16) & RANDOM_ID : 0;
  changed[at + 1] = `00-${traceId}-${spanId}-0${SAMPLED | random}`;
  if (continued) return changed;
  return changed.filter((_, i) => i - (i % 2) === at || !TRACE_HEADER.test(changed[i - (i % 2)] as string));
}

// Node draws the bytes of UUIDs in batches, which `randomBytes` does not.
export function newTraceId(): string {
  return randomUUID().replaceAll('-', '');
}

export function newSpanId(): string {
  return newTraceId().slice(16);
}

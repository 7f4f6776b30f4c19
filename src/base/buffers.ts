import { MessageChannel, type MessagePort } from 'node:worker_threads';

export const LARGE_BYTES = 32 * 1024;
let closedPort: MessagePort | undefined;
/** How many writes are reading each. */
const pinned = new WeakMap<ArrayBufferLike, number>();

/** Keeps `value`'s memory from being moved or freed, until the result is called. If it never is, the collector frees it. */
export function pin({ buffer }: Uint8Array): () => void {
  const count = (change: number): void => void pinned.set(buffer, (pinned.get(buffer) ?? 0) + change);
  count(1);
  return () => count(-1);
}

/** The memory behind those values that are large and share it with nothing else, and so can be moved and not copied. */
export function movable(values: readonly unknown[]): ArrayBuffer[] {
  return values.flatMap((value) =>
    value instanceof Uint8Array &&
    value.length > LARGE_BYTES &&
    value.length === value.buffer.byteLength &&
    !pinned.get(value.buffer)
      ? [value.buffer as ArrayBuffer]
      : [],
  );
}

/**
 * Frees large values now, by moving them into a message that goes nowhere. Left to the collector, the passing copies of
 * a few large bodies add up to more than a sidecar's memory limit. Nothing may use them afterwards.
 */
export function release(values: readonly Uint8Array[]): void {
  const buffers = new Set(movable(values));
  if (buffers.size === 0) return;
  if (!closedPort) {
    closedPort = new MessageChannel().port1;
    closedPort.close();
  }
  closedPort.postMessage(null, [...buffers]);
}

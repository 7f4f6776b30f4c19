import { createHash } from 'node:crypto';

/** A number in [0, 1) that depends on `parts` alone, so that a run's luck does not depend on the order of events. */
export function draw(...parts: (string | number)[]): number {
  return createHash('sha256').update(parts.join(' ')).digest().readUInt32BE() / 2 ** 32;
}

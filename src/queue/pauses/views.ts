import type { PauseKind } from '../../pipeline/pauses/pauses.ts';
import { type Cipher, Damaged, WrongKey } from '../store/cipher.ts';
import type { PauseScope, StoredPause } from '../store/pauses.ts';

/** A pause or a disabled endpoint, as the API and the command show it. It has no path or query. */
export interface Pause {
  readonly id: string;
  readonly kind: PauseKind;
  readonly scope: PauseScope;
  readonly host: string | null;
  readonly destination: string | null;
  readonly delivery_id: string | null;
  readonly by: string | null;
  readonly reason: string | null;
  readonly since: string;
  readonly until: string | null;
}

export type Details = Pick<Pause, 'by' | 'reason'>;

export function sealDetails(cipher: Cipher, id: string, details: Details): Uint8Array {
  return cipher.seal(id, 'pause', Buffer.from(JSON.stringify(details)));
}

/** A pause holds whether or not its reason can be read. */
function openDetails(cipher: Cipher, { id, details }: StoredPause): Details {
  try {
    const { by, reason }: Details = JSON.parse(cipher.open(id, 'pause', details).toString());
    return { by, reason };
  } catch (error) {
    const why = error instanceof WrongKey || error instanceof Damaged ? error.message : 'damaged';
    return { by: null, reason: `(unreadable: ${why})` };
  }
}

export function viewOf(cipher: Cipher, pause: StoredPause): Pause {
  const { id, kind, scope, host, destination, deliveryId, startedAt, endsAt } = pause;
  return {
    id,
    kind,
    scope,
    host,
    destination,
    delivery_id: deliveryId,
    ...openDetails(cipher, pause),
    since: new Date(startedAt).toISOString(),
    until: endsAt === null ? null : new Date(endsAt).toISOString(),
  };
}

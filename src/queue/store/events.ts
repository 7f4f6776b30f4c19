/** An event as the store keeps it. docs/reference/store-format.md fixes its form. */
import type { NotifyTargets } from '../../config/policy/notify.ts';
import type { EventType } from '../../config/schema/event-types.ts';
import type { Cipher } from './cipher.ts';
import { openTags } from './tags.ts';

/** Each destination's `notify.events`, as plain data, which can cross to a thread. Read it with `forDestination`. */
export type Subscriptions = ReadonlyMap<string, readonly EventType[]>;

export interface StoredEvent {
  readonly type: EventType;
  readonly timestamp: string;
  readonly data: object;
  /** A delivery's id, and its tags as they were sealed, in base64. A transaction has no key to open them with. */
  readonly tags?: { readonly of: string; readonly sealed: string } | undefined;
}

/** The queue that has the notifications of `queue`. No config can name it. */
export const notificationsOf = (queue: string): string => `${queue}#notify`;

/** Undefined if no destination has `notify`. */
export function subscriptionsOf(targets: NotifyTargets): Subscriptions | undefined {
  return targets.size > 0 ? new Map([...targets].map(([name, target]) => [name, target?.events ?? []])) : undefined;
}

/** What the app is sent. */
export function eventBody(cipher: Cipher, stored: Buffer): Buffer {
  const { type, timestamp, data, tags }: StoredEvent = JSON.parse(stored.toString());
  const opened = tags && openTags(cipher, tags.of, Buffer.from(tags.sealed, 'base64'));
  return Buffer.from(JSON.stringify({ type, timestamp, data: { ...data, tags: opened ?? {} } }));
}

import type { Clock, Random } from '../base/clock.ts';
import type { Logger } from '../base/logger.ts';
import type { EventType } from '../config/schema/event-types.ts';
import type { StoreSettings } from '../config/schema/store-settings.ts';
import type { Pauses } from '../pipeline/pauses/pauses.ts';
import type { Sender } from './contract.ts';
import type { Cipher } from './store/cipher.ts';
import type { Store } from './store/store.ts';

/** What the parts of the queue share. */
export interface Context {
  readonly settings: StoreSettings;
  readonly store: Store;
  readonly cipher: Cipher;
  readonly sender: Sender;
  readonly pauses: Pauses;
  /** Resolves once `pauses` has all that the store has now. */
  rereadPauses(): Promise<void>;
  readonly clock: Clock;
  readonly random: Random;
  readonly log: Logger;
  /** What its store holds. */
  readonly noun: 'delivery' | 'notification';
  /** The destination's `notify.events`, under the config in force. */
  eventsOf(destination: string): readonly EventType[] | undefined;
}

import type { Logger } from 'pino';
import type { Clock, Random } from '../clock.ts';
import type { Courier, StoreSettings } from './contract.ts';
import type { Cipher } from './store/cipher.ts';
import type { Store } from './store/store.ts';

/** What the parts of the queue share. */
export interface Context {
  readonly settings: StoreSettings;
  readonly store: Store;
  readonly cipher: Cipher;
  readonly courier: Courier;
  readonly clock: Clock;
  readonly random: Random;
  readonly log: Logger;
}

import { PAUSE_KINDS, type PauseKind } from '../../pipeline/pauses/pauses.ts';
import { pauseId } from '../../pipeline/pauses/targets.ts';
import type { Cipher } from '../store/cipher.ts';
import { InDoubt } from '../store/in-doubt.ts';
import { MAX_PAUSED, type PausePlace, type PauseStore, type StoredPause } from '../store/pauses.ts';
import { type Details, type Pause, sealDetails, viewOf } from './views.ts';

export const PAUSE_ID = /^[0-9a-f]{24}$/;
export const PAUSE_CURSOR = /^(paused|disabled)-([0-9]{1,16})$/;

export interface Pauses {
  readonly data: readonly Pause[];
  readonly next_cursor: string | null;
}

export interface PauseQuery {
  readonly kind?: PauseKind | undefined;
  readonly cursor?: string | undefined;
  readonly limit?: number | undefined;
}

export class TooManyPauses extends Error {}

/** Pausing, resuming and listing, for the API and the commands. */
export class PauseControls {
  /** Awaited after each change, so that a server goes by it before it answers. */
  onChange = async (): Promise<void> => {};
  readonly #store: PauseStore;
  readonly #cipher: Cipher;

  constructor(store: PauseStore, cipher: Cipher) {
    this.#store = store;
    this.#cipher = cipher;
  }

  async pause({ target, scope, host, destination }: PausePlace, forMs: number | null, why: Details): Promise<Pause> {
    const details = sealDetails(this.#cipher, pauseId(target), why);
    const stored = await this.#change(this.#store.pause({ target, scope, host, destination, forMs, details }));
    if (stored) return viewOf(this.#cipher, stored);
    throw new TooManyPauses(`${MAX_PAUSED} pauses are in force; resume some, or pause a whole host or destination`);
  }

  /** Returns those that were in force. */
  async resume(ids: readonly string[]): Promise<Pause[]> {
    const lifted = await this.#change(this.#store.resume(ids.filter((id) => PAUSE_ID.test(id))));
    return lifted.map((each) => viewOf(this.#cipher, each));
  }

  /** Pauses come first, and then disabled endpoints. Of each, the latest comes first. */
  async list({ kind, cursor = '', limit = MAX_PAUSED }: PauseQuery): Promise<Pauses> {
    const [, from = 'paused', before] = PAUSE_CURSOR.exec(cursor) ?? [];
    const found: StoredPause[] = [];
    for (const each of PAUSE_KINDS.slice(PAUSE_KINDS.indexOf(from as PauseKind))) {
      const below = each === from && before ? Number(before) : undefined;
      if (each === (kind ?? each)) found.push(...(await this.#store.pauses(each, below, limit + 1 - found.length)));
    }
    const last = found.length > limit ? found[limit - 1] : undefined;
    return {
      data: found.slice(0, limit).map((each) => viewOf(this.#cipher, each)),
      next_cursor: last ? `${last.kind}-${last.serial}` : null,
    };
  }

  async #change<Result>(write: Promise<Result>): Promise<Result> {
    const result = await write.catch((error) => {
      if (!(error instanceof InDoubt)) throw error;
      throw new InDoubt(`${error.message}. The change may have been made even so, and it is safe to make it again`);
    });
    // It stands even if this process can't read it back yet.
    await this.onChange().catch(() => {});
    return result;
  }
}

import { setTimeout as sleep } from 'node:timers/promises';
import { type Clock, systemClock } from '../../base/clock.ts';
import { pauseId, TARGETS } from '../../pipeline/pauses/targets.ts';
import { charsetOf, decompressed } from '../../retry/content.ts';
import { PauseControls } from '../pauses/controls.ts';
import { covers } from '../pauses/covers.ts';
import { readable } from '../readable.ts';
import { isStale, whySkipped } from '../store/arrival.ts';
import { type Cipher, Damaged, WrongKey } from '../store/cipher.ts';
import type { Subscriptions } from '../store/events.ts';
import { responseAttempt } from '../store/history.ts';
import { isDeliveryId } from '../store/id.ts';
import { InDoubt } from '../store/in-doubt.ts';
import { keyIdOfLane, lanesLike, placeOfLane } from '../store/lane-name.ts';
import { openFirstPart, RESPONSE_BYTES, readBody } from '../store/parts.ts';
import { termsForRetryId, termsForSearch } from '../store/search-terms.ts';
import type { Category, Delivery, Filter, Skip, Status, StatusCounts, Store } from '../store/store.ts';
import { openTags } from '../store/tags.ts';
import { catchUp } from '../upgrade/indexer.ts';
import type { DeliveryQuery } from './filter.ts';
import { type HostBacklogs, hostBacklogs } from './hosts.ts';
import { maskEchoes, maskHeader, maskPath } from './mask.ts';
import { type DeliveryDetail, type DeliveryView, historyView, type RequestView, summarize } from './views.ts';

const BODY_BYTES = 64 * 1024;
const WHOLE_BODY_BYTES = 8 * 2 ** 20;
const BULK_PAGE = 500;
/** How long a search spends on indexing earlier releases' deliveries, before it answers with what it has. */
const INDEXING_MS = 2000;
const COUNTING_MS = 10_000;
const LOCKED_MS = 50;
const IDS_NAMED = 5;
const KEYS_CHECKED = 100;

export type Action = 'replay' | 'discard';

/** `arrived` says that it is certain. */
type TooLate = (id: string, arrived: boolean) => void;

const IN_DOUBT: Readonly<Record<Action, string>> = {
  replay: 'The replay may have been made even so. Look before you repeat it, or a call may be sent twice',
  discard: 'The discard may have been made even so, and an attempt may have been under way. It is safe to repeat',
};

/** Why a search may have missed deliveries. */
export interface Gaps {
  /** Set on a search that may have missed deliveries of an earlier release, which are not all indexed yet. */
  readonly incomplete?: true;
  /** Set on a search that may have missed keys and tags: why a delivery in the store can't be read. */
  readonly unreadable?: string;
}

export interface Page extends Gaps {
  readonly data: readonly DeliveryView[];
  readonly next_cursor: string | null;
}

/** Several deliveries have the retry id that was given in place of an id. */
export class Ambiguous extends Error {}

/** SQLite's lock is not fair. Resting half the time lets a server on the same file go on accepting. */
const rest = (workedMs: number): Promise<void> => sleep(Math.min(workedMs, 1000));

/** What an operator can see and do, the same through the command and the admin API. */
export class Records {
  readonly pauses: PauseControls;
  readonly #store: Store;
  readonly #cipher: Cipher;
  readonly #onChange: () => void;
  readonly #clock: Clock;
  /** Whoever has a config sets this, so that a discard gives its event. */
  subscriptions: Subscriptions | undefined;

  constructor(store: Store, cipher: Cipher, onChange: () => void = () => {}, clock: Clock = systemClock) {
    this.#clock = clock;
    this.pauses = new PauseControls(store, cipher);
    this.#store = store;
    this.#cipher = cipher;
    this.#onChange = onChange;
  }

  counts(): Promise<StatusCounts> {
    return this.#store.counts();
  }

  hosts(): Promise<HostBacklogs> {
    return hostBacklogs(this.#store, COUNTING_MS);
  }

  /** Indexes what earlier releases have stored, for up to `withinMs`. Says whether a search now sees every delivery. */
  index(withinMs: number, onProgress: (done: number) => void = () => {}): Promise<boolean> {
    const deadline = performance.now() + withinMs;
    let done = 0;
    return catchUp(this.#store, this.#cipher, async ({ indexed, result }, tookMs) => {
      if (result === 'locked') await sleep(LOCKED_MS);
      done += indexed;
      if (indexed > 0) {
        onProgress(done);
        await rest(tookMs);
      }
      return performance.now() < deadline;
    });
  }

  async list(query: DeliveryQuery, { cursor, limit }: { cursor: string | undefined; limit: number }): Promise<Page> {
    const gaps = await this.gapsIn(query, INDEXING_MS);
    const found = await this.#store.list(this.#filterOf(query), cursor, limit + 1);
    const data = await this.#summarize(found.slice(0, limit));
    return { data, next_cursor: found.length > limit ? (data.at(-1)?.id ?? null) : null, ...gaps };
  }

  /** Indexes for up to `withinMs` if the query has a search, and says what that may still miss. */
  async gapsIn({ search }: DeliveryQuery, withinMs = Number.POSITIVE_INFINITY): Promise<Gaps> {
    if (search === undefined) return {};
    const [whole, unreadable] = await Promise.all([this.index(withinMs), this.#whyUnreadable()]);
    return { ...(!whole && { incomplete: true }), ...(unreadable && { unreadable }) };
  }

  /** Goes by the newest delivery, and by all that wait. */
  async #whyUnreadable(): Promise<string | undefined> {
    const [newest] = await this.#store.list({}, undefined, 1);
    let problem = newest && (await this.show(newest.id))?.unreadable;
    for (let after = '', keys = 0; !problem && keys < KEYS_CHECKED; keys++) {
      const [head] = await this.#store.lanes(after, 1);
      if (!head) break;
      problem = this.#cipher.problemWith(keyIdOfLane(head.lane));
      after = lanesLike(head.lane).high;
    }
    return problem ?? undefined;
  }

  /** The id of the delivery that has `name` as its id, or else as its retry id. It never picks one of several. */
  async resolve(name: string, index = () => this.index(INDEXING_MS)): Promise<string | undefined> {
    if (isDeliveryId(name) && (await this.#store.find(name))) return name;
    await index();
    const match = { terms: termsForRetryId(this.#cipher, name) };
    const ids = (await this.#store.list({ match }, undefined, IDS_NAMED + 1)).map(({ id }) => id);
    if (ids.length <= 1) return ids[0];
    const named = ids.slice(0, IDS_NAMED).join(', ') + (ids.length > IDS_NAMED ? ' and more' : '');
    throw new Ambiguous(`several deliveries have that retry id; give the id of one: ${named}`);
  }

  async show(id: string, reveal = false): Promise<DeliveryDetail | undefined> {
    const delivery = isDeliveryId(id) ? await this.#store.find(id) : undefined;
    if (!delivery) return undefined;
    const [view] = await this.#summarize([delivery]);
    const known = { ...(view as DeliveryView), history: historyView(delivery) };
    try {
      const contents = await this.#contents(known, delivery.response, reveal);
      const response_attempt = delivery.response && responseAttempt(delivery.history);
      return { ...known, ...contents, response_attempt, unreadable: null };
    } catch (error) {
      if (!(error instanceof WrongKey || error instanceof Damaged)) throw error;
      return { ...known, request: null, response_start: null, response_attempt: null, unreadable: error.message };
    }
  }

  /** Returns the ids that it changed. `onTooLate` hears of each discarded delivery that has arrived, or may have. */
  async change(
    action: Action,
    ids: readonly string[],
    only?: Status,
    sparing = false,
    onTooLate: TooLate = () => {},
  ): Promise<string[]> {
    const valid = ids.filter(isDeliveryId);
    const work = action === 'replay' ? this.#store.replay(valid, only, sparing) : this.#discard(valid, only, onTooLate);
    const changed = await work.catch((error) => {
      throw error instanceof InDoubt ? new InDoubt(`${error.message}. ${IN_DOUBT[action]}`) : error;
    });
    if (changed.length > 0) this.#onChange();
    return changed;
  }

  /** Resolves only when no process can start a request for any of them. */
  async #discard(ids: readonly string[], only: Status | undefined, onTooLate: TooLate): Promise<string[]> {
    const discarded = await this.#store.discard(ids, only, this.subscriptions);
    const waitMs = discarded.reduce((most, { startsWithinMs }) => Math.max(most, startsWithinMs), 0);
    // The store's clock is read in whole milliseconds, and a timer can fire one early.
    if (waitMs > 0) await new Promise<void>((resolve) => this.#clock.after(waitMs + 2, resolve));
    // Whoever asks for delivered ones knows that they arrived.
    for (const { id, mayHaveArrived, arrived = false } of discarded)
      if (mayHaveArrived && only !== 'delivered') onTooLate(id, arrived);
    return discarded.map(({ id }) => id);
  }

  /**
   * Changes all that match, and returns how many. Each is met once, even if it dies again. So that no delivery is sent out
   * of its order meanwhile, a replay begins with the oldest, and a discard with the newest. Unless a replay names a
   * category, it leaves out the dead letters that may have arrived, and even then those that did. Only
   * the category `expired` takes any that are past their expiry. `onSkipped` hears of each.
   */
  async changeAll(
    action: Action,
    query: DeliveryQuery & { readonly status: Status },
    onProgress: (done: number) => void = () => {},
    onSkipped: (why: Skip, category: Category | null) => void = () => {},
    onTooLate: TooLate = () => {},
  ): Promise<number> {
    const sparing = action === 'replay' && query.category === undefined;
    const isWanted = (delivery: Delivery): boolean => {
      const why = action === 'replay' ? whySkipped(delivery) : null;
      const stale = isStale(delivery) && query.category !== 'expired';
      if (!why || (!sparing && why !== 'delivered' && !stale)) return true;
      onSkipped(stale && why !== 'delivered' ? 'expired' : why, delivery.category);
      return false;
    };
    if (query.search !== undefined) await this.index(Number.POSITIVE_INFINITY);
    const filter = this.#filterOf(query);
    const idsBelow = async (cursor: string | undefined): Promise<string[]> =>
      (await this.#store.list(filter, cursor, BULK_PAGE)).map(({ id }) => id);
    const pages: Array<{ readonly below: string; readonly least: string }> = [];
    for (let below: string | undefined, full = true; full; below = pages.at(-1)?.least) {
      const ids = await idsBelow(below);
      full = ids.length === BULK_PAGE;
      if (ids.length > 0) pages.push({ below: below ?? `${ids[0]}~`, least: ids.at(-1) as string });
    }
    if (action === 'replay') pages.reverse();
    let done = 0;
    for (const page of pages) {
      const started = performance.now();
      // Others may have come to match since, and then one listing does not reach the end of the page.
      for (let below: string | undefined = page.below; below !== undefined; ) {
        const listed: Delivery[] = await this.#store.list({ ...filter, least: page.least }, below, BULK_PAGE);
        const ids = listed.map(({ id }) => id);
        const wanted = listed.filter(isWanted).map(({ id }) => id);
        if (wanted.length > 0) done += (await this.change(action, wanted, filter.status, sparing, onTooLate)).length;
        below = ids.length === BULK_PAGE && ids.at(-1) !== page.least ? ids.at(-1) : undefined;
      }
      if (page === pages.at(-1)) break;
      onProgress(done);
      await rest(performance.now() - started);
    }
    return done;
  }

  #filterOf({ search, ...filter }: DeliveryQuery): Filter {
    if (search === undefined) return filter;
    const id = isDeliveryId(search) ? search : undefined;
    return { ...filter, match: { id, terms: termsForSearch(this.#cipher, search) } };
  }

  /** A pause of a whole host, destination or endpoint leaves no mark on its deliveries. */
  async #summarize(deliveries: readonly Delivery[]): Promise<DeliveryView[]> {
    const mayBePaused = ({ awaited }: Delivery): boolean => awaited === 'turn' || awaited === 'schedule';
    const pauses = deliveries.some(mayBePaused) ? (await this.pauses.list({ kind: 'paused' })).data : [];
    const isPaused = ({ lane, host, destination }: Delivery): boolean => {
      const ofEndpoint = pauseId(TARGETS.endpoint(placeOfLane(lane).endpoint));
      return pauses.some((pause) => pause.id === ofEndpoint || covers(pause, host, destination));
    };
    return deliveries.map((delivery) => {
      const view = summarize(delivery, openTags(this.#cipher, delivery.id, delivery.tags));
      return mayBePaused(delivery) && isPaused(delivery) ? { ...view, waiting_for: 'pause' } : view;
    });
  }

  async #contents(
    { id, tags }: DeliveryView,
    sealedResponse: Uint8Array | null,
    reveal: boolean,
  ): Promise<{ request: RequestView; response_start: string | null }> {
    const first = openFirstPart(this.#cipher, id, await this.#store.part(id, 0));
    const { scheme, authority, path, headers: flat, bodyBytes, idempotencyKey } = first.head;
    const headers = flat.flatMap((name, index) => (index % 2 ? [] : [[name, flat[index + 1] ?? ''] as const]));
    const start = sealedResponse && this.#cipher.open(id, 'response', sealedResponse);
    const response = start && readable(start, start.length >= RESPONSE_BYTES);
    const whole = bodyBytes <= WHOLE_BODY_BYTES;
    const body = reveal ? await readBody(this.#store, this.#cipher, id, first, whole ? bodyBytes : BODY_BYTES) : null;
    const plain = body && (decompressed(flat, body, BODY_BYTES) ?? body).subarray(0, BODY_BYTES);
    // A key from the body is in no header of a PUT.
    const secrets = [...headers, ['key', idempotencyKey ?? ''] as const];
    return {
      request: {
        url: `${scheme}://${authority}${reveal ? path : maskPath(path)}`,
        headers: reveal ? headers : headers.map(([name, value]) => [name, maskHeader(name, value)]),
        body_bytes: bodyBytes,
        body: plain && readable(plain, plain.length === BODY_BYTES, charsetOf(flat)),
        body_base64: body && whole ? body.toString('base64') : null,
      },
      response_start: response === null || reveal ? response : maskEchoes(response, path, secrets, Object.values(tags)),
    };
  }
}

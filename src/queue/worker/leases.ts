import { randomUUID } from 'node:crypto';
import type { Context } from '../context.ts';
import { Batcher } from '../intake/batcher.ts';
import { InDoubt } from '../store/in-doubt.ts';
import { type Claimed, type Lease, MAX_START_MS, type Renewal, type Store, type Want } from '../store/store.ts';
import { HeldLease, type Keeper, type StartWindow } from './held-lease.ts';

export const LEASE_MS = 20_000;
export const RENEW_MS = 5000;
/** How long the store's word lets a request start. A discard waits this out, so it is long only where the store is slow. */
const START_MS = { least: 1000, most: MAX_START_MS, roundTrips: 4 };
/** A claimed delivery that has not left by now is waiting for something, and the store is told. */
const WAITING_MS = 200;

type Claim = Awaited<ReturnType<Store['claim']>>;

/** The leases that this process holds: it takes them, keeps them alive, and asks the store for the right to send. */
export class Leases implements Keeper {
  readonly #context: Context;
  readonly #held = new Map<Lease, HeldLease>();
  /** One write at a time, so that the store hears each holder's promises in the order that they were made. */
  readonly #promises = new Batcher<HeldLease, void>((leases) => this.#writePromises(leases));
  /** The token of a claim whose reply was lost. */
  #inDoubt: string | undefined;
  #startMs = START_MS.least;

  constructor(context: Context) {
    this.#context = context;
  }

  get startMs(): number {
    return this.#startMs;
  }

  /** Each delivery that it gives is held until `drop`. */
  async claim(wants: readonly Want[]): Promise<Claim> {
    const { store, clock } = this.#context;
    await this.undoLostClaim();
    const [token, askedAt] = [randomUUID(), clock.now()];
    const [window, claim] = await this.#timed((startMs) => store.claim(wants, LEASE_MS, { token, startMs })).catch(
      (error) => {
        if (error instanceof InDoubt) this.#inDoubt = token;
        throw error;
      },
    );
    for (const claimed of claim.claimed) this.hold(claimed, clock.now() - askedAt).allow(window);
    if (claim.claimed[0]) this.#checkLater(claim.claimed[0].token);
    return claim;
  }

  /** By the claim's token, since a timer that held its deliveries would keep them all alive until they reached the old heap. */
  #checkLater(token: string): void {
    this.#context.clock.after(WAITING_MS, () => {
      for (const held of this.#held.values()) if (held.lease.token === token) held.waitIfUnused();
    });
  }

  /** Left alone, its deliveries would wait out their leases, and then read as if they might have arrived. */
  async undoLostClaim(): Promise<void> {
    const token = this.#inDoubt;
    if (token === undefined) return;
    await this.#context.store.unclaim(token);
    if (this.#inDoubt === token) this.#inDoubt = undefined;
  }

  /** The same for the same `lease`. `agoMs` is the most time that can have passed since the store gave it. */
  hold(lease: Lease & Pick<Claimed, 'expiresInMs'>, agoMs = 0): HeldLease {
    const known = this.#held.get(lease);
    if (known) return known;
    const held = new HeldLease(lease, this.#context.clock, this);
    if (lease.expiresInMs !== undefined) held.expireIn(lease.expiresInMs - agoMs);
    this.#held.set(lease, held);
    return held;
  }

  drop(lease: Lease): void {
    // A map's outgrown tables keep its old values until a full collection, and the listener holds a whole call.
    this.#held.get(lease)?.onWithdrawn(undefined);
    this.#held.delete(lease);
  }

  async renew(): Promise<void> {
    const leases = [...this.#held.values()];
    if (leases.length === 0) return;
    const renewals = leases.map(({ lease: { id, token } }) => ({ id, token }));
    const results = await this.#context.store.renew(renewals, LEASE_MS);
    for (const [index, lease] of leases.entries()) if (results[index] === 'lost') lease.lose();
  }

  tell(lease: HeldLease): Promise<void> {
    return this.#promises.add(lease);
  }

  /** A failure leaves each without the right to send, whether or not the write was made. The upkeep logs such faults. */
  async #writePromises(batch: HeldLease[]): Promise<undefined[]> {
    const news = [...new Set(batch)].flatMap((held) => (held.wish ? [{ held, asks: held.wish === 'start' }] : []));
    // Each promise replaces the last, which may have been the longer.
    for (const { held } of news) held.allow(undefined);
    const write = (startMs: number): ReturnType<Store['renew']> =>
      this.#context.store.renew(
        news.map(
          ({ held: { lease }, asks }): Renewal => ({ id: lease.id, token: lease.token, startMs: asks ? startMs : 0 }),
        ),
        LEASE_MS,
      );
    const [window, results] = (news.length > 0 && (await this.#timed(write).catch(() => undefined))) || [];
    for (const [index, { held, asks }] of news.entries()) {
      if (results?.[index] === 'lost') held.lose();
      else if (window && asks && results?.[index] === 'held') held.allow(window);
    }
    return batch.map(() => undefined);
  }

  /** The window counts from before the write, since its reply may be old by the time that it is read. */
  async #timed<Result>(write: (startMs: number) => Promise<Result>): Promise<[StartWindow, Result]> {
    const { clock } = this.#context;
    const [askedAt, startMs] = [clock.now(), this.#startMs];
    const window = { until: askedAt + startMs, untilWall: clock.wall() + startMs };
    const result = await write(startMs);
    this.#startMs = Math.max(START_MS.least, Math.min(START_MS.roundTrips * (clock.now() - askedAt), START_MS.most));
    return [window, result];
  }
}

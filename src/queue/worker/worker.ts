import { randomUUID } from 'node:crypto';
import type { Context } from '../context.ts';
import type { StoredPermit } from '../contract.ts';
import { FaultLog } from '../fault-log.ts';
import { Batcher } from '../intake/batcher.ts';
import { concluded } from '../store/arrival.ts';
import { InDoubt } from '../store/in-doubt.ts';
import { keyIdOfLane, placeOfLane } from '../store/lane-name.ts';
import { INLINE_BYTES } from '../store/parts.ts';
import type { Claimed, Settlement } from '../store/store.ts';
import { announce } from './announce.ts';
import { type Grant, Lanes } from './lanes.ts';
import { LEASE_MS, Leases } from './leases.ts';
import { Memory } from './memory.ts';
import { givenUp, takeTurn, unchanged } from './turn.ts';

const RETRY_MS = 1000;
const ENDING_PAGE = 256;
/** Work due later than this is left for the survey to find, so that waiting deliveries cost no memory. */
const HORIZON_MS = 5000;

/** Whether the store has an outcome. Undefined if a write's reply was lost, and no later one could tell. */
type Recorded = boolean | undefined;

/** Claims due deliveries, sends them, and records what came of each. */
export class Worker {
  readonly lanes: Lanes;
  readonly leases: Leases;
  readonly #context: Context;
  readonly #faults: FaultLog;
  readonly #memory = new Memory();
  readonly #closing = new AbortController();
  readonly #cut = new AbortController();
  readonly #outcomes = new Batcher<Settlement, Recorded>((outcomes) => this.#record(outcomes));
  readonly #running = new Map<Claimed, Promise<void>>();
  #enabled = false;
  #claiming: Promise<void> | undefined;

  constructor(context: Context) {
    this.#context = context;
    const isPaused = (lane: string): boolean => context.pauses.holdsAll(() => placeOfLane(lane));
    this.lanes = new Lanes(context.clock, context.sender, () => this.#nudge(), isPaused);
    this.leases = new Leases(context);
    this.#faults = new FaultLog(context, 'the worker cannot use the store', 'the worker can use the store again');
  }

  get closed(): boolean {
    return this.#closing.signal.aborted;
  }

  get busy(): boolean {
    return this.#running.size > 0;
  }

  /** How many deliveries it has yet to settle. */
  get holding(): number {
    return this.#running.size;
  }

  enable(enabled: boolean): void {
    this.#enabled = enabled;
    this.#nudge();
  }

  /** `fresh` means a call that has just been accepted. */
  wake(lane: string, inMs: number, fresh = false): void {
    const readable = !this.#context.cipher.problemWith(keyIdOfLane(lane));
    if (inMs <= HORIZON_MS && readable && !this.closed) this.lanes.wake(lane, inMs, fresh);
  }

  /** Keeps the lease of a delivery that is being sent from elsewhere in this process, and records its outcome. */
  adopt(claimed: Claimed, outcome: Promise<Settlement>): StoredPermit {
    this.#running.set(
      claimed,
      outcome.then((known) => this.#conclude(claimed, known)),
    );
    return this.leases.hold(claimed);
  }

  /** Ends a page of the deliveries that have expired while they were not due, and says whether there may be more. */
  expire(): Promise<boolean> {
    return this.#end('claimExpired', 'expired');
  }

  /** Likewise for those that wait for an endpoint that has been disabled. */
  endDisabled(): Promise<boolean> {
    return this.#end('claimDisabled', 'disabled');
  }

  /** Starts no more attempts, and resolves when all that was claimed is recorded. */
  async close(): Promise<void> {
    this.#closing.abort();
    await this.#claiming;
    await Promise.all(this.#running.values());
    this.lanes.forgetAll();
    await this.leases.undoLostClaim().catch((error) => this.#faults.raise(error));
  }

  abort(): void {
    this.#cut.abort();
  }

  async #end(how: 'claimExpired' | 'claimDisabled', category: 'expired' | 'disabled'): Promise<boolean> {
    if (this.closed) return false;
    const { store, clock } = this.#context;
    const { claimed, more } = await store[how](randomUUID(), LEASE_MS, ENDING_PAGE);
    for (const each of claimed) this.adopt(each, Promise.resolve(givenUp(unchanged(each), category, clock.wall())));
    await Promise.all(claimed.map((each) => this.#running.get(each)));
    return more;
  }

  #nudge(): void {
    if (this.#enabled && !this.closed) this.#claiming ??= this.#claimWhileDue();
  }

  async #claimWhileDue(): Promise<void> {
    for (;;) {
      // Slots that come free in the same turn of the event loop are filled by one claim.
      await new Promise(setImmediate);
      const grants = this.#enabled && !this.closed ? this.lanes.plan() : [];
      if (grants.length === 0) break;
      await this.#claim(new Map(grants.map((grant) => [grant.lane.name, grant])));
    }
    this.#claiming = undefined;
  }

  async #claim(grants: Map<string, Grant>): Promise<void> {
    try {
      const wants = [...grants].map(([lane, { count, probe }]) => ({ lane, count, probe }));
      const { claimed, heads } = await this.leases.claim(wants);
      this.#faults.clear();
      // Due but not given means that another pod is claiming them at this moment.
      const served = new Set(claimed.map(({ lane }) => lane));
      for (const { lane, dueInMs } of heads) this.wake(lane, served.has(lane) ? dueInMs : Math.max(dueInMs, 5));
      for (const delivery of claimed) {
        const grant = grants.get(delivery.lane) as Grant;
        grant.count--;
        this.#running.set(delivery, this.#run(delivery, grant));
      }
    } catch (error) {
      this.#faults.raise(error);
      // The upkeep enables the worker again once the store answers, and its survey finds these lanes.
      this.#enabled = false;
    }
    for (const grant of grants.values()) if (grant.count > 0) this.lanes.release(grant, grant.count);
  }

  async #run(claimed: Claimed, grant: Grant): Promise<void> {
    const signals = { closing: this.#closing.signal, cut: this.#cut.signal };
    const turn = { claimed, permit: this.leases.hold(claimed), grant, lanes: this.lanes, signals };
    const send = (): Promise<Settlement> => takeTurn(this.#context, turn);
    const large = claimed.bodyBytes > INLINE_BYTES;
    const outcome = await (large ? this.#memory.hold(claimed.host, claimed.bodyBytes, send) : send()).catch((error) => {
      this.#faults.raise(error);
      this.lanes.rest(grant.lane, RETRY_MS, RETRY_MS);
      return { ...unchanged(claimed), delayMs: RETRY_MS };
    });
    await this.#conclude(claimed, outcome);
    this.lanes.release(grant, 1);
    this.#nudge();
  }

  async #conclude(claimed: Claimed, proposed: Settlement): Promise<void> {
    const events = proposed.events ?? this.#context.eventsOf(claimed.destination);
    const outcome = concluded(events ? { ...proposed, events } : proposed);
    const recorded = await this.#outcomes.add(outcome);
    announce(this.#context, claimed, outcome, recorded);
    if (recorded && outcome.status === 'pending') this.wake(claimed.lane, outcome.delayMs ?? 0);
    this.leases.drop(claimed);
    this.#running.delete(claimed);
  }

  /** A delivery can be here twice, under a lease that lapsed and then a new one. The store takes one at a time. */
  async #record(outcomes: Settlement[]): Promise<Recorded[]> {
    const seen = new Set<string>();
    const repeat = outcomes.findIndex(({ id }) => seen.size === seen.add(id).size);
    if (repeat < 0) return this.#settle(outcomes);
    return [...(await this.#settle(outcomes.slice(0, repeat))), ...(await this.#record(outcomes.slice(repeat)))];
  }

  /** Keeps trying while the store is down, since an outcome that is lost means a delivery that is repeated. */
  async #settle(outcomes: Settlement[]): Promise<Recorded[]> {
    const { store, clock } = this.#context;
    let otherwise: Recorded = false;
    for (;;) {
      try {
        const { ids, heads, disabled } = await store.settle(outcomes);
        // Before their slots are free, so that no more of that backlog is sent.
        if (disabled) await this.#context.rereadPauses().catch(() => {});
        for (const { lane, dueInMs } of heads) this.wake(lane, dueInMs);
        const recorded = new Set(ids);
        return outcomes.map(({ id }) => recorded.has(id) || otherwise);
      } catch (error) {
        this.#faults.raise(error);
        if (error instanceof InDoubt) otherwise = undefined;
        if (this.#cut.signal.aborted) return outcomes.map(() => otherwise);
        await new Promise<void>((resolve) => clock.after(RETRY_MS, resolve));
      }
    }
  }
}

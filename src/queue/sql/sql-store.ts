import { release } from '../../base/buffers.ts';
import { notificationsOf } from '../store/events.ts';
import type { Insertion, Store, Stores } from '../store/store.ts';
import { adopt, strays } from './adoption.ts';
import { census } from './census.ts';
import { discard, evict, prune, replay, shed } from './changes.ts';
import { counts, fold, recount } from './counts.ts';
import { ifDamaged, isDamage, removing } from './damage.ts';
import type { Database, Transaction, TransactionMode } from './database.ts';
import { claimDisabled } from './disabling.ts';
import { forgetFailures, tick } from './failing.ts';
import { insert } from './insert.ts';
import { STANDBY } from './lease-text.ts';
import { claim, claimExpired, freeLeases, lanes, renew, reprieve, unclaim } from './leases.ts';
import { find, list, part } from './lookup.ts';
import { endOutages } from './outages.ts';
import { unpark } from './parking.ts';
import { listPauses, pause, pauseChanges, resume } from './pauses.ts';
import { record } from './record.ts';
import { index, unindexed } from './search-terms.ts';
import { hasSequence, mendSequences } from './sequences.ts';
import { settle } from './settle.ts';
import { hasten } from './waits.ts';

/** A transaction that took this long to begin may have waited out an outage, and leases lapse during those. */
const PROMPT_MS = 3000;

/** The store, on either database. `reopened` says that this process has had it open before, and may still hold leases. */
export function sqlStore(database: Database, queue: string, reopened = false): Stores {
  let tookOver = false;
  const role = (): Role => {
    const now = database.role();
    tookOver ||= now === 'new' && !reopened;
    return now === 'standby' ? now : tookOver ? 'heir' : 'worker';
  };
  return { ...oneQueue(database, queue, role), notifications: oneQueue(database, notificationsOf(queue), role) };
}

/** An heir has become the only worker. It knows that every other is dead, and need not wait for their leases. */
type Role = 'standby' | 'heir' | 'worker';

function oneQueue(database: Database, queue: string, roleOf: () => Role): Store {
  let working = false;
  /** Damage that keeps deliveries from being sent, by the step that meets it. While there is any, none is accepted. */
  const damage = new Map<keyof Store, unknown>();

  async function needed<Result>(step: keyof Store, work: Promise<Result>): Promise<Result> {
    try {
      const result = await work;
      damage.delete(step);
      return result;
    } catch (error) {
      if (isDamage(error)) damage.set(step, error);
      throw error;
    }
  }

  function withPartsIfSound<Result>(
    mode: TransactionMode,
    body: (tx: Transaction, withParts: boolean) => Promise<Result>,
  ): Promise<Result> {
    const run = (withParts: boolean): Promise<Result> => database.transact(mode, (tx) => body(tx, withParts));
    return run(true).catch(ifDamaged(() => run(false)));
  }

  async function recover(returning = false): Promise<boolean> {
    const role = roleOf();
    if (role === 'standby') return false;
    const inherited = role === 'heir' && !working;
    const askedAt = performance.now();
    await database.transact('work', async (tx) => {
      if (returning || performance.now() - askedAt > PROMPT_MS) await reprieve(tx, queue);
      await freeLeases(tx, queue, inherited ? Number.MAX_SAFE_INTEGER : tx.now);
    });
    working = true;
    return true;
  }

  /** The role is settled first, since becoming the worker afterwards would free the lease. That needs the file to exist. */
  async function leasePrefix(): Promise<string> {
    if (!working) await database.transact('read', async () => {}).then(() => recover(true));
    return working ? '' : STANDBY;
  }

  return {
    async insert(deliveries, maxPending): Promise<Insertion[]> {
      try {
        for (const error of damage.values()) throw error;
        const prefix = deliveries.some(({ leaseMs }) => leaseMs) ? await leasePrefix() : '';
        return await database.transact('grow', (tx) => insert(tx, queue, deliveries, maxPending, prefix));
      } finally {
        release(deliveries.flatMap(({ parts }) => parts.slice(1)));
      }
    },

    async record(sightings): Promise<boolean> {
      try {
        return await database.transact('work', (tx) => record(tx, queue, sightings));
      } finally {
        release(sightings.flatMap((each) => each.record?.parts.slice(1) ?? []));
      }
    },
    evict: (limit) => removing(database, 'work', (tx, parts) => evict(tx, queue, limit, parts)),
    shed: (keep, limit) => removing(database, 'work', (tx, parts) => shed(tx, queue, keep, limit, parts)),

    recover: (returning) => needed('recover', recover(returning)),
    lanes: (after, limit) =>
      needed(
        'lanes',
        database.transact('read', (tx) => lanes(tx, queue, after, limit)),
      ),
    claim: (wants, leaseMs, terms) =>
      needed(
        'claim',
        withPartsIfSound('work', (tx, parts) => claim(tx, queue, wants, leaseMs, parts, terms)),
      ),
    claimExpired: (token, leaseMs, limit) =>
      withPartsIfSound('work', (tx, parts) => claimExpired(tx, queue, token, leaseMs, limit, parts)),
    claimDisabled: (token, leaseMs, limit) =>
      withPartsIfSound('work', (tx, parts) => claimDisabled(tx, queue, token, leaseMs, limit, parts)),
    unclaim: (token) => database.transact('work', (tx) => unclaim(tx, queue, token)),
    renew: (leases, leaseMs) => database.transact('work', (tx) => renew(tx, leases, leaseMs)),
    settle: (settlements) =>
      needed(
        'settle',
        database.transact('work', (tx) => settle(tx, queue, settlements)),
      ),
    hasten: (successes, limit) =>
      database.transact('work', async (tx) => {
        const hastened = await hasten(tx, queue, successes, limit);
        await endOutages(tx, queue, successes);
        return hastened;
      }),
    hasSequence: (line) => database.transact('read', (tx) => hasSequence(tx, queue, line)),
    strays: (after, limit) => withPartsIfSound('read', (tx, parts) => strays(tx, queue, after, limit, parts)),
    adopt: (adoptions) => database.transact('work', (tx) => adopt(tx, queue, adoptions)),
    unindexed: (after, limit) => withPartsIfSound('read', (tx, parts) => unindexed(tx, queue, after, limit, parts)),
    index: (deliveries, mark) => database.transact('work', (tx) => index(tx, queue, deliveries, mark)),
    mendSequences: (after, limit) => database.transact('work', (tx) => mendSequences(tx, queue, after, limit)),
    foldCounts: () => database.transact('work', (tx) => fold(tx, queue)),
    recount: () => database.transact('work', (tx) => recount(tx, queue)),
    part: (id, index) => database.transact('read', (tx) => part(tx, id, index)).catch(ifDamaged(() => undefined)),
    prune: (delivered, dead, limit) =>
      removing(database, 'work', (tx, parts) => prune(tx, queue, { delivered, dead }, limit, parts)),

    counts: () =>
      needed(
        'counts',
        database.transact('read', (tx) => counts(tx, queue)),
      ),
    census: (options) => database.transact('work', (tx) => census(tx, queue, options)),
    list: (filter, before, limit) => database.transact('read', (tx) => list(tx, queue, filter, before, limit)),
    find: (id) => database.transact('read', (tx) => find(tx, queue, id)),
    replay: (ids, only, sparing) => database.transact('write', (tx) => replay(tx, queue, ids, only, sparing)),
    discard: (ids, only, subscriptions) =>
      removing(database, 'write', (tx, parts) => discard(tx, queue, ids, only, parts, subscriptions)),

    pause: (wanted) => database.transact('write', (tx) => pause(tx, queue, wanted)),
    resume: (ids) => database.transact('write', (tx) => resume(tx, queue, ids)),
    pauses: (kind, before, limit) => database.transact('read', (tx) => listPauses(tx, queue, kind, before, limit)),
    pauseChanges: (after, limit) => database.transact('read', (tx) => pauseChanges(tx, queue, after, limit)),
    tendPauses: (limit) =>
      database.transact('work', async (tx) => {
        await tick(tx, queue, limit);
        return unpark(tx, queue, limit);
      }),
    forgetFailures: (targets) => database.transact('work', (tx) => forgetFailures(tx, queue, targets)),

    close: () => database.close(),
  };
}

import { isIP } from 'node:net';
import { BoundedMap } from '../../base/bounded-map.ts';
import type { Clock } from '../../base/clock.ts';
import { Failure } from '../../wire/failure.ts';
import { NEEDS_PLATFORM_RESOLVER, platformQuery } from './platform.ts';
import { type DnsQuery, type DnsRecords, dnsCodeOf, ServerQuery } from './query.ts';
import { type DnsSetup, isDnsName, SystemDns, type SystemFiles, searchCandidates, withoutRootDot } from './system.ts';

export interface DnsSettings {
  readonly hosts: ReadonlyMap<string, readonly string[]>;
  readonly servers: readonly string[];
}

type Resolution = readonly string[] | Failure;

interface Pending {
  readonly query: DnsQuery;
  readonly waiters: Set<(outcome: Resolution) => void>;
}

interface Cached {
  readonly addresses: readonly string[];
  /** Until when no name server is asked. */
  expires: number;
  /** Until when it stands in for an answer that does not come. */
  readonly staleUntil: number;
}

export const MAX_CACHED = 4096;
export const MAX_PENDING = 1024;
export const MAX_TTL_MS = 60_000;
export const MAX_STALE_MS = 3_600_000;
/** RFC 8767's client response timer, and its failure recheck timer. */
export const STALE_AFTER_MS = 1800;
export const RECHECK_MS = 30_000;

const UNIX_FILES: SystemFiles = { hosts: '/etc/hosts', resolvConf: '/etc/resolv.conf' };

const CAUSES: Readonly<Record<string, string>> = {
  ENOTFOUND: 'the name has no address',
  EBADNAME: 'it is not a valid host name',
  ETIMEOUT: 'no answer came in time (timeouts.connect)',
  ESERVFAIL: 'the name server failed (SERVFAIL)',
  EREFUSED: 'the name server refused the query',
  ECONNREFUSED: 'no name server could be reached',
  EBUSY: 'too many other names are waiting for an answer',
};

function failure(host: string, code: string): Failure {
  const cause = CAUSES[code] ?? `the look-up failed (${code})`;
  return new Failure(
    code === 'ETIMEOUT' ? 'dns_timeout' : 'dns_error',
    `cannot resolve ${host}: ${cause}. dns.servers chooses the name servers, and dns.hosts gives a name an address`,
  );
}

/** Alternates the families, so that a dialer soon gets past one that has no route (RFC 8305, 4). */
function interleave(addresses: readonly string[]): readonly string[] {
  const unique = [...new Set(addresses)];
  const v4 = unique.filter((address) => !address.includes(':'));
  const v6 = unique.filter((address) => address.includes(':'));
  return unique.flatMap((_, index) => [v4[index], v6[index]]).filter((address) => address !== undefined);
}

/** Turns a host into addresses: `dns.hosts`, then `dns.servers` or else the system's own set-up. */
export class Resolver {
  readonly #hosts: DnsSettings['hosts'];
  readonly #clock: Clock;
  readonly #system: SystemDns | undefined;
  readonly #usePlatform: boolean;
  readonly #cache: BoundedMap<string, Cached>;
  readonly #pending = new Map<string, Pending>();
  #setup: DnsSetup;

  constructor(settings: DnsSettings, clock: Clock, systemFiles?: SystemFiles, maxCached = MAX_CACHED) {
    const useSystem = settings.servers.length === 0;
    this.#hosts = settings.hosts;
    this.#clock = clock;
    this.#cache = new BoundedMap(maxCached);
    this.#usePlatform = useSystem && NEEDS_PLATFORM_RESOLVER && !systemFiles;
    this.#system = useSystem && !this.#usePlatform ? new SystemDns(systemFiles ?? UNIX_FILES, clock) : undefined;
    this.#setup = { hosts: new Map(), servers: settings.servers, search: [], ndots: 0 };
  }

  /** At least one address, or a rejection with a `Failure`. `host` is lower-case, without brackets. */
  async resolve(host: string, timeoutMs: number): Promise<readonly string[]> {
    if (isIP(host) !== 0) return [host];
    const name = withoutRootDot(host);
    const listed = this.#hosts.get(name) ?? this.#currentSetup().hosts.get(name);
    if (listed?.length) return interleave(listed);
    const cached = this.#cache.get(host);
    if (cached && cached.expires > this.#clock.now()) return cached.addresses;
    if (!isDnsName(name)) throw failure(host, 'EBADNAME');
    const fresh = this.#wait(host, this.#pending.get(host) ?? this.#start(host), timeoutMs);
    const outcome = await (cached ? this.#orStale(host, fresh, timeoutMs) : fresh);
    if (outcome instanceof Failure) throw outcome;
    return outcome;
  }

  /** Has the next call ask the name servers again. */
  forget(host: string): void {
    const cached = this.#cache.get(host);
    if (cached) cached.expires = Number.NEGATIVE_INFINITY;
  }

  /** The last good addresses, if the name servers fail or are slow (RFC 8767). A slow answer still renews the cache. */
  async #orStale(host: string, fresh: Promise<Resolution>, timeoutMs: number): Promise<Resolution> {
    const outcome = await new Promise<Resolution | undefined>((resolve) => {
      // Connecting has to fit in the same timeout.
      const timer = this.#clock.after(Math.min(STALE_AFTER_MS, timeoutMs / 2), () => resolve(undefined));
      void fresh.then(resolve).then(() => this.#clock.cancel(timer));
    });
    const [cached, now] = [this.#cache.get(host), this.#clock.now()];
    if ((outcome && !(outcome instanceof Failure)) || !cached || cached.staleUntil <= now) return fresh;
    cached.expires = Math.min(now + RECHECK_MS, cached.staleUntil);
    return cached.addresses;
  }

  #currentSetup(): DnsSetup {
    const setup = this.#system?.current() ?? this.#setup;
    if (setup !== this.#setup) this.#cache.clear();
    this.#setup = setup;
    return setup;
  }

  #start(host: string): Pending {
    // The oldest look-up is the likeliest never to end. Refusing the newest would let slow names shut out good ones.
    const [oldest] = this.#pending;
    if (oldest && this.#pending.size >= MAX_PENDING) this.#end(...oldest, failure(oldest[0], 'EBUSY'));
    const setup = this.#setup;
    const query = this.#usePlatform
      ? platformQuery(host)
      : new ServerQuery(searchCandidates(host, setup), setup.servers, this.#clock);
    const pending: Pending = { query, waiters: new Set() };
    this.#pending.set(host, pending);
    query.answer.then(
      (answer) =>
        this.#end(host, pending, setup === this.#setup ? this.#remember(host, answer) : interleave(answer.addresses)),
      (error: unknown) => {
        const code = dnsCodeOf(error);
        // That the name has gone is an answer, and no fault.
        if (code === 'ENOTFOUND') this.#cache.delete(host);
        this.#end(host, pending, failure(host, code));
      },
    );
    return pending;
  }

  /** Each caller has its own deadline; the look-up lasts for as long as one of them waits. */
  #wait(host: string, pending: Pending, timeoutMs: number): Promise<Resolution> {
    return new Promise((resolve) => {
      const timer = this.#clock.after(timeoutMs, () => {
        const { partial } = pending.query;
        const outcome = partial.length > 0 ? interleave(partial) : failure(host, 'ETIMEOUT');
        if (pending.waiters.size === 1) this.#end(host, pending, outcome);
        else waiter(outcome);
      });
      const waiter = (outcome: Resolution): void => {
        this.#clock.cancel(timer);
        pending.waiters.delete(waiter);
        resolve(outcome);
      };
      pending.waiters.add(waiter);
    });
  }

  #end(host: string, pending: Pending, outcome: Resolution): void {
    if (this.#pending.get(host) === pending) this.#pending.delete(host);
    pending.query.cancel();
    for (const waiter of pending.waiters) waiter(outcome);
  }

  /** A family that went unanswered keeps its last good addresses, since the pod may have no route to the other. */
  #remember(host: string, { addresses: fresh, ttlMs, unanswered }: DnsRecords): readonly string[] {
    const [old, now] = [this.#cache.get(host), this.#clock.now()];
    const kept = old && old.staleUntil > now ? old.addresses.filter((address) => isIP(address) === unanswered) : [];
    const addresses = interleave([...fresh, ...kept]);
    const expires = now + Math.min(ttlMs, MAX_TTL_MS);
    const staleUntil = old && kept.length > 0 ? old.staleUntil : expires + MAX_STALE_MS;
    this.#cache.delete(host);
    if (ttlMs > 0) this.#cache.set(host, { addresses, expires: Math.min(expires, staleUntil), staleUntil });
    return addresses;
  }
}

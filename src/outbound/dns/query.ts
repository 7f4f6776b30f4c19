import { Resolver as Channel } from 'node:dns/promises';
import type { Clock, Timer } from '../../base/clock.ts';
import { codeOf } from '../../base/error-code.ts';

export interface DnsRecords {
  readonly addresses: readonly string[];
  readonly ttlMs: number;
  /** The family that got a fault or silence, where the other got these addresses. */
  readonly unanswered?: 4 | 6 | undefined;
}

/** A look-up under way. */
export interface DnsQuery {
  /** Rejects with an error whose `code` is one of `node:dns`'s. */
  readonly answer: Promise<DnsRecords>;
  /** One family's addresses, while the other's are awaited. */
  readonly partial: readonly string[];
  cancel(): void;
}

/** Addresses, or the code of the error that came in their place. */
type FamilyResult = DnsRecords | string;

const RETRANSMISSION = { timeout: 1000, tries: 4 };
/** How long a family is awaited once the other has answered (RFC 8305, 3). Longer for IPv4: many pods have no IPv6. */
const GRACE_MS = { 4: 500, 6: 100 };
/** For an answer that might have been another, had every query been answered. */
const PARTIAL_TTL_MS = 5000;
const MAX_PER_FAMILY = 16;
/** A server has replied, but won't or can't say whether the name exists. */
const DECLINED = new Set<FamilyResult>(['ESERVFAIL', 'EREFUSED', 'ENOTIMP', 'EFORMERR', 'EBADRESP']);

export function dnsError(code: string): Error {
  return Object.assign(new Error(code), { code });
}

export function dnsCodeOf(error: unknown): string {
  return codeOf(error) || 'EUNKNOWN';
}

function isAbsence(reply: FamilyResult): boolean {
  return reply === 'ENOTFOUND' || reply === 'ENODATA';
}

/**
 * Asks name servers for the first of `candidates` that exists. Each look-up has c-ares channels of its own, because
 * a channel can only be cancelled whole, and in some versions of Node keeps a cache that cannot be cleared.
 */
export class ServerQuery implements DnsQuery {
  readonly answer: Promise<DnsRecords>;
  partial: readonly string[] = [];
  readonly #servers: readonly string[];
  readonly #clock: Clock;
  readonly #channels: Channel[] = [];
  #grace: Timer | undefined;
  #cancelled = false;

  constructor(candidates: readonly string[], servers: readonly string[], clock: Clock) {
    this.#servers = servers;
    this.#clock = clock;
    this.answer = this.#search(candidates).finally(() => this.cancel());
  }

  cancel(): void {
    this.#cancelled = true;
    this.#clock.cancel(this.#grace);
    for (const channel of this.#channels) channel.cancel();
  }

  async #search(candidates: readonly string[]): Promise<DnsRecords> {
    let passedOver: string | undefined;
    for (const name of candidates) {
      const replies = await this.#askBoth(name);
      const answers = replies.filter((reply) => typeof reply !== 'string');
      const fault = replies.find((reply): reply is string => typeof reply === 'string' && !isAbsence(reply));
      if (answers.length > 0) {
        const longest = fault || passedOver ? PARTIAL_TTL_MS : Infinity;
        const ttlMs = Math.min(...answers.map((answer) => answer.ttlMs), longest);
        const family = replies[0] === fault ? 4 : 6;
        return {
          addresses: answers.flatMap((answer) => answer.addresses),
          ttlMs,
          unanswered: fault ? family : undefined,
        };
      }
      if (!fault || replies[0] === 'ENOTFOUND') continue;
      // One broken search domain must not hide every name. Silence is different: it can be a lost packet for a name
      // that exists, and the next candidate could be another party's host.
      if (!DECLINED.has(fault)) throw dnsError(fault);
      passedOver = fault;
    }
    throw dnsError(passedOver ?? 'ENOTFOUND');
  }

  /** The IPv4 reply, then the IPv6 one. */
  async #askBoth(name: string): Promise<FamilyResult[]> {
    const asked = { 4: this.#ask(name, 4), 6: this.#ask(name, 6) };
    const first = await Promise.race(([4, 6] as const).map(async (family) => ({ family, reply: await asked[family] })));
    const other = first.family === 4 ? 6 : 4;
    if (typeof first.reply !== 'string') this.partial = first.reply.addresses;
    // Some servers answer NXDOMAIN to AAAA for a name that exists (RFC 4074, 4.2), so only A's is believed.
    const decisive =
      typeof first.reply !== 'string' ||
      (first.family === 4 && (first.reply === 'ENOTFOUND' || DECLINED.has(first.reply)));
    const second = await new Promise<FamilyResult>((resolve) => {
      if (decisive) this.#grace = this.#clock.after(GRACE_MS[other], () => resolve('ETIMEOUT'));
      void asked[other].then(resolve);
    });
    this.#clock.cancel(this.#grace);
    return first.family === 4 ? [first.reply, second] : [second, first.reply];
  }

  /** Node has c-ares move to the next server after silence, but not after a refusal; `skip` does that. */
  async #ask(name: string, family: 4 | 6, skip = 0): Promise<FamilyResult> {
    if (this.#cancelled) return 'ECANCELLED';
    try {
      const records = await this.#channel(skip)[`resolve${family}`](name, { ttl: true });
      if (records.length === 0) return 'ENODATA';
      return {
        addresses: records.slice(0, MAX_PER_FAMILY).map(({ address }) => address),
        ttlMs: 1000 * Math.min(...records.map(({ ttl }) => ttl)),
      };
    } catch (error) {
      const code = dnsCodeOf(error);
      const again = DECLINED.has(code) && skip + 1 < this.#servers.length;
      return again ? this.#ask(name, family, skip + 1) : code;
    }
  }

  #channel(skip: number): Channel {
    let channel = this.#channels[skip];
    if (!channel) {
      channel = new Channel(RETRANSMISSION);
      channel.setServers(this.#servers.slice(skip));
      this.#channels[skip] = channel;
    }
    return channel;
  }
}

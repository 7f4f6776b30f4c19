import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import type { Clock } from '../../base/clock.ts';
import type { Route } from '../../config/policy/router.ts';
import type { Dialer, Reached } from '../dial/dialer.ts';
import { Http1 } from '../transport/http1.ts';
import type { Transport } from '../transport/transport.ts';

const UNUSED_MS = 4000;

/** What a connection needs of the pools that it belongs to. */
export interface Owner {
  readonly dialer: Dialer;
  readonly clock: Clock;
  readonly maxHeaderSize: number;
  opened(connection: Connection): void;
  expire(connection: Connection): void;
}

/** One socket to a receiver, from its dial to its close, and what the pools know of it. */
export class Connection {
  readonly poolKey: string;
  /** The route of the attempt that took it last. */
  route: Route;
  /** The attempts that have it now, and the size of their bodies. */
  users = 0;
  bytes = 0;
  /** Whether an earlier attempt used this socket, so that the receiver may just have closed it as idle. */
  reused = false;
  idle = false;
  /** When an attempt last gave it back. */
  usedAt = Number.NEGATIVE_INFINITY;
  /** How many of its latest answers in a row were failures. */
  failures = 0;
  /** Set when it is to take no further call. */
  expired = false;
  openedAt: number;
  /** Where the socket leads, if Postern chose the address. */
  reached: Reached | undefined;
  transport: Transport | undefined;
  /** While this is pending, it is not known whether the address is still the receiver's. */
  lookUp: Promise<void> | undefined;
  readonly #owner: Owner;
  readonly #forRetry: boolean;
  #opening: Promise<void> | undefined;
  #dialling: AbortController | undefined;
  #open = false;
  #closed = false;

  constructor(route: Route, poolKey: string, owner: Owner, forRetry: boolean) {
    this.route = route;
    this.poolKey = poolKey;
    this.#owner = owner;
    this.#forRetry = forRetry;
    this.openedAt = owner.clock.now();
  }

  /** What an attempt must wait for before it uses `transport`, if anything. It rejects if the dial fails. */
  ready(): Promise<void> | undefined {
    if (this.#open) return this.lookUp;
    this.#opening ??= this.#dial();
    return this.#opening;
  }

  /** For one that was given back unused. Until its first request, nothing else would notice that it is idle. */
  expireIfLeft(): void {
    const { usedAt } = this;
    this.#owner.clock.after(UNUSED_MS, () => this.idle && this.usedAt === usedAt && this.#owner.expire(this));
  }

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.expired = true;
    this.#dialling?.abort();
    this.transport?.close();
  }

  async #dial(): Promise<void> {
    const { route } = this;
    const owner = this.#owner;
    this.#dialling = new AbortController();
    try {
      const socket = await owner.dialer.dial(route, route.secure, this.#dialling, this.#forRetry, route.policy.http2);
      this.#dialling = undefined;
      this.reached = owner.dialer.reachedBy(socket);
      await this.#speakOn(socket).catch((error) => {
        socket.destroy();
        throw error;
      });
    } catch (error) {
      this.expired = true;
      throw error;
    }
    this.#open = true;
    this.openedAt = owner.clock.now();
    if (this.#closed) this.transport?.close();
    else owner.opened(this);
  }

  async #speakOn(socket: Socket): Promise<void> {
    const { route } = this;
    const owner = this.#owner;
    const { origin, secure, policy } = route;
    const options = { origin, secure, maxHeaderSize: owner.maxHeaderSize, onSpent: () => owner.expire(this) };
    if (secure ? (socket as TLSSocket).alpnProtocol !== 'h2' : policy.http2 !== 'always') {
      const suspectHttp2 = (): boolean => policy.http2 === 'auto' && owner.dialer.suspectHttp2(route, socket);
      this.transport = new Http1(socket, { ...options, suspectHttp2 });
      return;
    }
    const { Http2 } = await import('../transport/http2.ts');
    const transport = new Http2(socket, options, owner.clock);
    this.transport = transport;
    if (this.#closed) transport.close();
    await transport.greeted;
  }
}

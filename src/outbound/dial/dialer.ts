import { isIP, type Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import { BoundedMap } from '../../base/bounded-map.ts';
import type { Clock } from '../../base/clock.ts';
import type { Config } from '../../config/load.ts';
import type { Route } from '../../config/policy/router.ts';
import { Failure } from '../../wire/failure.ts';
import { Resolver } from '../dns/resolver.ts';
import { notingUpgrade, toFailure, withAdvice } from '../errors.ts';
import { tlsReason } from '../tls-errors.ts';
import type { Peer } from './chain.ts';
import { FailedAddresses } from './failed-addresses.ts';
import { Guard, type OwnListener } from './guard.ts';
import { distrust, handshake, hangsUpWithin } from './handshake.ts';
import { type Http2Mode, type Offer, Offers, offerAfter, withHttp2 } from './offers.ts';
import { connectToAny } from './race.ts';
import { ViaDialer } from './via.ts';

/** Lets `postern probe` and telemetry see a dial's steps without being able to change them. */
export interface DialObserver {
  resolved?(addresses: readonly string[]): void;
  /** After the handshake and before the verdict. */
  shookHands?(socket: TLSSocket): void;
  /** After a full handshake that passed. */
  trusted?(route: Route, socket: TLSSocket): void;
  /** A 403 from a receiver whose TLS 1.3 handshake did not ask for the client certificate. */
  forbiddenUnasked?(route: Route): void;
}

/** Where a socket leads. */
export interface Reached {
  readonly address: string;
  /** Whether the host has other addresses. */
  readonly hasOthers: boolean;
}

interface Session {
  readonly ticket: Buffer;
  readonly verifiedAt: number;
}

/** The bounds of the wait to see whether a receiver hangs up. Between them, it is as long as its handshake took. */
const HANG_UP_MS = { least: 50, most: 500 };
const MAX_SESSIONS = 1024;
/** A resumed session is not verified again, so this is how long an expired certificate can go unnoticed. */
const SESSION_LIFETIME_MS = 300_000;

/** Whether the receiver's name goes to a proxy, and is not looked up here. */
function isHandedOver({ policy, host }: Route): boolean {
  return policy.via?.resolve === 'proxy' && !isIP(host);
}

function timedOut({ origin, policy: { via, timeouts } }: Route, connected: boolean): Failure {
  const within = `within ${timeouts.connect}ms`;
  const unreached = via
    ? `could not connect to ${origin} through the proxy ${via.origin} ${within}; check that this pod can reach the proxy, and the proxy the receiver`
    : `could not connect to ${origin} ${within}; check the network`;
  const stalled = `${origin} took the connection, but did not finish the TLS handshake ${within}; check that the port speaks TLS`;
  return new Failure('connection_timeout', `${connected ? stalled : unreached}, or raise timeouts.connect`);
}

function lacksHttp2({ alpnProtocol }: TLSSocket, { origin }: Route, http2: Http2Mode): Failure | undefined {
  if (http2 !== 'always' || alpnProtocol === 'h2') return undefined;
  return new Failure('http_protocol_error', `${origin} does not offer HTTP/2; set http2: auto`);
}

/** The only code that opens a socket to a receiver: resolve once, check, dial what was checked, verify. */
export class Dialer {
  readonly guard: Guard;
  readonly failed: FailedAddresses;
  readonly #resolver: Resolver;
  readonly #proxies: ViaDialer;
  readonly #reached = new WeakMap<Socket, Reached>();
  readonly #offers = new Offers();
  /** By pool: whether the last full handshake left the client certificate unasked for, under TLS 1.3. */
  readonly #unasked = new BoundedMap<string, boolean>(MAX_SESSIONS);
  readonly #offered = new WeakMap<Socket, Offer>();
  readonly #clock: Clock;
  readonly #observer: DialObserver;
  readonly #sessions = new BoundedMap<string, Session>(MAX_SESSIONS);

  constructor(
    config: Pick<Config, 'dns' | 'egress'>,
    listeners: readonly OwnListener[],
    clock: Clock,
    observer: DialObserver,
  ) {
    this.guard = new Guard(config.egress.allowCidrs, listeners);
    this.failed = new FailedAddresses(clock);
    this.#resolver = new Resolver(config.dns, clock);
    this.#proxies = new ViaDialer({ resolver: this.#resolver, guard: this.guard, failed: this.failed, clock });
    this.#clock = clock;
    this.#observer = observer;
  }

  /** The guard's refusal of a target that is an address, which needs no look-up to know. */
  refusalWithoutDns({ host, port }: Route): Failure | undefined {
    return isIP(host) ? this.guard.refusal(host, host, port) : undefined;
  }

  /** The addresses that the route may dial now, or the name if a proxy looks it up. Rejects with a `Failure`. */
  async addresses(route: Route): Promise<string[]> {
    if (route.refusal) throw route.refusal;
    if (isHandedOver(route)) return [route.host];
    const { timeouts, via } = route.policy;
    const resolved = await this.#resolver.resolve(route.dnsName, timeouts.connect).catch((failure: Failure) => {
      throw via ? withAdvice(failure, 'If only the proxy can look up outside names, set via.resolve: proxy') : failure;
    });
    this.#observer.resolved?.(resolved);
    const permitted = this.guard.permitted(route.host, resolved, route.port);
    if (permitted instanceof Failure) throw permitted;
    return permitted;
  }

  /** The receiver's address that a socket from `dial` leads to, if Postern chose it. */
  reachedBy(socket: Socket): Reached | undefined {
    return this.#reached.get(socket);
  }

  /**
   * For a receiver that named no protocol, and hung up later than `#negotiate` waits. The next
   * dial offers both. False if that of `socket` had nothing more to offer.
   */
  suspectHttp2(route: Route, socket: Socket): boolean {
    const offer = this.#offered.get(socket);
    if (offer?.protocols.length !== 1) return false;
    this.#offers.set(route, 'auto', withHttp2(offer));
    return true;
  }

  /** For a 403. Node can't show a certificate once a TLS 1.3 handshake is over, and servers that ask late answer so. */
  noteForbidden(route: Route): void {
    if (this.#unasked.get(route.poolKey)) this.#observer.forbiddenUnasked?.(route);
  }

  /** Whether the next connection for a call is likely to speak HTTP/2. */
  offersHttp2(route: Route): boolean {
    return this.#offers.get(route, route.policy.http2).protocols.includes('h2');
  }

  /** A connected socket, and with `secure` a verified one. Rejects with a `Failure`. Aborting `cancel` gives up. */
  async dial(
    route: Route,
    secure: boolean,
    cancel: AbortController = new AbortController(),
    retry = false,
    http2: Http2Mode = 'never',
  ): Promise<Socket> {
    const clock = this.#clock;
    const { timeouts, via } = route.policy;
    const deadline = clock.now() + timeouts.connect;
    const left = (): number => Math.max(1, deadline - clock.now());
    const addresses = this.failed.order(route.origin, await this.addresses(route), retry);
    const located = via ? await this.#proxies.locate(via, left()) : [];
    let reached: string | undefined;
    const timer = clock.after(left(), () => cancel.abort(timedOut(route, reached !== undefined)));
    const connect = async (): Promise<Socket> => {
      const candidates = reached === undefined ? addresses : [reached];
      const { socket, address } = await (via
        ? this.#proxies.connect(via, located, route, candidates, cancel.signal)
        : connectToAny(candidates, route.port, clock, cancel.signal));
      reached = address;
      for (const slower of candidates.slice(0, candidates.indexOf(address))) this.failed.add(route.origin, slower);
      return socket;
    };
    try {
      const socket = await (secure ? this.#negotiate(connect, route, http2, cancel.signal) : connect());
      if (reached && !isHandedOver(route))
        this.#reached.set(socket, { address: reached, hasOthers: addresses.length > 1 });
      return socket;
    } catch (error) {
      this.failed.add(route.origin, reached ?? (addresses[0] as string));
      // The receiver may have moved, and the next attempt should not be the last to know.
      this.#resolver.forget(route.dnsName);
      this.#sessions.delete(route.poolKey);
      if (reached) throw toFailure(error, route.origin, false, route.policy.tls.parts);
      throw notingUpgrade(toFailure(error, route.origin, false), route);
    } finally {
      clock.cancel(timer);
    }
  }

  /** Shakes hands, and again on a new socket for as long as it is only the offer that the receiver fails on. */
  async #negotiate(
    connect: () => Promise<Socket>,
    route: Route,
    http2: Http2Mode,
    signal: AbortSignal,
  ): Promise<TLSSocket> {
    const stored = this.#sessions.get(route.poolKey);
    let session = stored && this.#clock.now() - stored.verifiedAt < SESSION_LIFETIME_MS ? stored : undefined;
    const first = this.#offers.get(route, http2);
    let offer = first;
    let weakDhe: Error | undefined;
    let refusal: Error | undefined;
    for (;;) {
      const plain = await connect();
      try {
        const beganAt = this.#clock.now();
        const socket = await this.#secure(plain, route, signal, offer, session, http2);
        // Under `never`, HTTP/2 is offered only to tell a receiver that has nothing else from one that knows no name.
        if (http2 === 'never' && socket.alpnProtocol === 'h2') {
          socket.destroy();
          break;
        }
        // Go's server with only HTTP/2 lets a handshake for HTTP/1.1 pass, names no protocol, and hangs up. A request
        // that was written meanwhile would count as sent.
        if (http2 === 'auto' && !socket.alpnProtocol && offer.protocols.length === 1 && !offer.stays) {
          const waitMs = Math.min(Math.max(this.#clock.now() - beganAt, HANG_UP_MS.least), HANG_UP_MS.most);
          if (await hangsUpWithin(socket, waitMs, signal)) {
            socket.destroy();
            offer = withHttp2(offer);
            continue;
          }
          offer = { ...offer, stays: true };
        }
        if (http2 === 'never' && offer.protocols.includes('h2')) offer = { ...offer, protocols: first.protocols };
        if (offer !== first) this.#offers.set(route, http2, offer);
        this.#offered.set(socket, offer);
        return socket;
      } catch (error) {
        if (!(error instanceof Error) || signal.aborted) throw error;
        const next = offerAfter(error, offer, http2);
        if (!next && !tlsReason(error)) throw error;
        // Some receivers fail on a session that they can't resume, where they should start a new one.
        if (!next && !session) {
          this.#offers.forget(route, http2);
          // If nothing else was in common, the weak group is what its owner has to mend.
          throw weakDhe ?? error;
        }
        if (next && next.dhe !== offer.dhe) weakDhe = error;
        if (next && next.protocols !== offer.protocols) refusal = error;
        offer = next ?? offer;
        session = undefined;
        this.#sessions.delete(route.poolKey);
      }
    }
    throw refusal;
  }

  async #secure(
    plain: Socket,
    route: Route,
    signal: AbortSignal,
    offer: Offer,
    session: Session | undefined,
    http2: Http2Mode,
  ): Promise<TLSSocket> {
    const now = this.#clock.now();
    const peer: Peer = {
      host: route.host,
      name: route.origin,
      tls: route.policy.tls,
      section: 'tls',
      resolvedHere: !isHandedOver(route),
    };
    const socket = await handshake(plain, peer, session?.ticket, signal, offer);
    this.#observer.shookHands?.(socket);
    const failure = distrust(socket, peer) ?? lacksHttp2(socket, route, http2);
    if (failure) {
      socket.destroy();
      throw failure;
    }
    const resumed = socket.isSessionReused();
    if (!resumed) this.#observer.trusted?.(route, socket);
    // A client learns of the receiver's signature algorithms only from a request for its certificate.
    if (!resumed && route.policy.tls.parts.identity)
      this.#unasked.set(route.poolKey, socket.getProtocol() === 'TLSv1.3' && socket.getSharedSigalgs().length === 0);
    // Only a verified connection may leave a session behind, and none where a pin must be seen every time.
    if (route.policy.tls.parts.pins.length === 0) {
      const verifiedAt = resumed && session ? session.verifiedAt : now;
      const keep = (ticket: Buffer | undefined): unknown =>
        ticket && this.#sessions.set(route.poolKey, { ticket, verifiedAt });
      if (socket.getProtocol() === 'TLSv1.3') socket.on('session', keep);
      else keep(socket.getSession());
    }
    return socket;
  }
}

import type { Socket } from 'node:net';
import type { Dispatcher } from 'undici';
import Client from 'undici/lib/dispatcher/client.js';
import type { Clock, Timer } from '../../base/clock.ts';
import { Failure } from '../../wire/failure.ts';
import { type ConnectionWatcher, FrameTap, NOT_HTTP2 } from './frame-tap.ts';
import { type Carrier, Http2Exchange } from './http2-exchange.ts';
import {
  type Exchange,
  type ExchangeListener,
  IDLE_MS,
  MAX_STREAMS,
  type Transport,
  type TransportOptions,
} from './transport.ts';

/** Stream ids end at 2³¹. */
const LAST_ID = 2 ** 30;
/** undici multiplexes only what it may send again, which it can't here, and hangs up if the server name changes. */
const ALWAYS = { idempotent: true, servername: 'receiver' };

/** HTTP/2: many exchanges at a time, each a stream. */
export class Http2 implements Transport, ConnectionWatcher, Carrier {
  /** Settles once the receiver has sent its settings, which shows that it speaks HTTP/2 and took the client's certificate. */
  readonly greeted: Promise<void>;
  readonly origin: string;
  readonly maxHeaderSize: number;
  readonly #options: TransportOptions;
  readonly #clock: Clock;
  readonly #tap: FrameTap;
  readonly #client: Client;
  readonly #streams = new Map<number, Http2Exchange>();
  #greeting: { resolve(): void; reject(error: unknown): void } | undefined;
  #maxStreams = MAX_STREAMS;
  #nextId = 1;
  #spent = false;
  #idle: Timer | undefined;

  constructor(socket: Socket, options: TransportOptions, clock: Clock) {
    this.origin = options.origin;
    this.maxHeaderSize = options.maxHeaderSize;
    this.#options = options;
    this.#clock = clock;
    this.greeted = new Promise((resolve, reject) => {
      this.#greeting = { resolve, reject };
    });
    this.#tap = new FrameTap(socket, this);
    let connected = false;
    this.#client = new Client(`${options.secure ? 'https' : 'http'}://receiver`, {
      allowH2: true,
      // The streams are counted here. undici would allow one.
      pipelining: LAST_ID,
      // Given a second socket, undici would send again what was under way on the first.
      connect: (_, callback) =>
        queueMicrotask(() => {
          const gone = connected || this.#tap.destroyed;
          connected = true;
          if (gone) callback(new Error('the socket is gone'), null);
          // undici needs no more of a socket than a stream that has `ref` and `unref`.
          else callback(null, this.#tap as unknown as Socket);
        }),
      headersTimeout: 0,
      bodyTimeout: 0,
      pingInterval: 0,
    });
    // undici starts a session only for a request. This one is withdrawn before any of it is written.
    this.dispatch(
      { method: 'GET', path: '/' },
      { onConnect: (abort) => abort(), onError() {}, onHeaders: () => true, onData: () => true, onComplete() {} },
    );
  }

  get capacity(): number {
    return this.#spent ? 0 : this.#maxStreams;
  }

  exchange(listener: ExchangeListener): Exchange {
    return new Http2Exchange(this, listener);
  }

  /** Not the client's `destroy`, which throws later if undici has lost count of a stream. */
  close(): void {
    this.#tap.destroy();
  }

  dispatch(request: Dispatcher.DispatchOptions, handler: Dispatcher.DispatchHandler): void {
    this.#client.dispatch({ ...request, ...ALWAYS }, handler);
  }

  /** A client's streams take the odd numbers in turn (RFC 9113 section 5.1.1). */
  add(exchange: Http2Exchange): number | undefined {
    if (this.#streams.size >= this.capacity) return undefined;
    const id = this.#nextId;
    this.#nextId += 2;
    this.#streams.set(id, exchange);
    this.#clock.cancel(this.#idle);
    if (id > LAST_ID) this.retire();
    return id;
  }

  remove(id: number): void {
    this.#streams.delete(id);
    this.#awaitUse();
    this.caughtUp();
  }

  caughtUp(): void {
    process.nextTick(() => this.#tap.passOn());
  }

  retire(): void {
    if (this.#spent) return;
    this.#spent = true;
    this.#clock.cancel(this.#idle);
    this.#options.onSpent();
  }

  stream(id: number): Http2Exchange | undefined {
    return this.#streams.get(id);
  }

  settings(maxStreams: number | undefined): void {
    if (maxStreams !== undefined) this.#maxStreams = Math.min(maxStreams, MAX_STREAMS);
    if (!this.#greeting) return;
    // The receiver may speak first, before undici has started its session.
    setImmediate(this.#greeting.resolve);
    this.#greeting = undefined;
    this.#awaitUse();
  }

  goingAway(lastId: number): void {
    this.retire();
    for (const [id, exchange] of this.#streams) if (id > lastId) exchange.decline();
  }

  ending(): void {
    if (!this.#greeting) this.retire();
    for (const exchange of this.#streams.values()) exchange.drain();
  }

  ended(error: Error): void {
    const message = `${this.origin} did not answer in valid HTTP/2; check the port, and set http2: never if it has HTTP/1.1`;
    const cause = error === NOT_HTTP2 ? new Failure('http_protocol_error', message) : error;
    this.#greeting?.reject(cause);
    this.retire();
    for (const [id, exchange] of this.#streams) {
      if (id > this.#tap.lastWritten) exchange.decline();
      else exchange.fail(cause);
    }
  }

  #awaitUse(): void {
    if (this.#streams.size > 0 || this.#spent) return;
    this.#clock.cancel(this.#idle);
    this.#idle = this.#clock.after(IDLE_MS, () => this.retire());
  }
}

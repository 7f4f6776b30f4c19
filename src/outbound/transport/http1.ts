import type { Socket } from 'node:net';
import type { TLSSocket } from 'node:tls';
import type { buildConnector, Dispatcher } from 'undici';
import Client from 'undici/lib/dispatcher/client.js';
import { LARGE_BYTES } from '../../base/buffers.ts';
import { Failure } from '../../wire/failure.ts';
import { type HeaderList, withoutHeaders } from '../../wire/headers.ts';
import { refusesCertificate } from '../tls-errors.ts';
import { http1Failure, isUndicis, speaksHttp2 } from './http1-errors.ts';
import { ResponseFilter } from './response-filter.ts';
import { isBodiless, isFraming, isTransferCoded, readHead } from './response-head.ts';
import {
  type Exchange,
  type ExchangeListener,
  IDLE_MS,
  type Request,
  type Transport,
  type TransportOptions,
} from './transport.ts';
import { writeInPieces } from './write-in-pieces.ts';

const MAX_IDLE_MS = 120_000;
const NO_TRAILERS: HeaderList = [];
/** How much the app gets of a head that could not be read to its end, perhaps for its size. */
const MAX_BROKEN_HEAD_BYTES = 8 * 1024;
const GONE = new Error('the socket is gone');

export interface Http1Options extends TransportOptions {
  /**
   * The first request got no answer in HTTP/1.1, after a handshake that named no protocol. Says whether the next
   * connection will offer HTTP/2 where this one did not.
   */
  readonly suspectHttp2: () => boolean;
}

function textOf(raw: readonly (Buffer | string)[]): string[] {
  const text: string[] = [];
  for (const piece of raw) text.push(piece.toString('latin1'));
  return text;
}

/**
 * When a reset comes on the heels of some data, libuv reports an ordinary end. Only the kernel knows better: a socket
 * that was reset has no peer. Node keeps the first answer that it gets, so nothing else may ask for `remoteAddress`.
 */
function resetOf(socket: Socket): Error | undefined {
  if (socket.remoteAddress !== undefined || socket.localAddress === undefined) return undefined;
  return Object.assign(new Error('reset'), { code: 'ECONNRESET' });
}

/** HTTP/1.1: one exchange at a time. */
export class Http1 implements Transport {
  readonly client: Client;
  readonly socket: Socket;
  readonly filter: ResponseFilter;
  readonly options: Http1Options;
  readonly tls13: boolean;
  /** The handshake chose no protocol. */
  readonly unnamed: boolean;
  exchanges = 0;
  current: Http1Exchange | undefined;
  spent = false;
  closed = false;
  #connected = false;

  constructor(socket: Socket, options: Http1Options) {
    const tls = socket as Partial<TLSSocket>;
    this.options = options;
    this.tls13 = tls.getProtocol?.() === 'TLSv1.3';
    this.unnamed = options.secure && !tls.alpnProtocol;
    this.socket = writeInPieces(socket);
    this.filter = new ResponseFilter(options.maxHeaderSize);
    this.filter.attach(socket);
    socket.on('error', (error) => this.current?.onClosing(error));
    socket.on('end', () => this.current?.onClosing(resetOf(socket)));
    // The origin is a placeholder: the dialer decides the address, TLS and SNI, and each request has its own Host.
    this.client = new Client('http://receiver', {
      connect: (_, callback) => queueMicrotask(() => this.#connect(callback)),
      maxHeaderSize: options.maxHeaderSize,
      keepAliveTimeout: IDLE_MS,
      keepAliveMaxTimeout: MAX_IDLE_MS,
      headersTimeout: 0,
      bodyTimeout: 0,
    });
    this.client.on('disconnect', options.onSpent);
  }

  get capacity(): number {
    return this.spent || this.filter.doubtful || this.socket.destroyed ? 0 : 1;
  }

  exchange(listener: ExchangeListener): Exchange | undefined {
    if (this.current || (this.exchanges > 0 && this.capacity === 0)) return undefined;
    this.exchanges++;
    this.current = new Http1Exchange(this, listener);
    return this.current;
  }

  close(): void {
    this.closed = true;
    this.client.destroy(null, () => {});
    if (!this.#connected) this.socket.destroy();
  }

  /** undici asks again when a socket dies before the write, and would never hear that one had closed before it was given it. */
  #connect(callback: buildConnector.Callback): void {
    if (this.#connected || !this.socket.readable) callback(GONE, null);
    else {
      this.#connected = true;
      callback(null, this.socket);
    }
  }
}

/** It uses undici's plain callbacks, which alone give the raw header bytes and cost no stream or promise. */
class Http1Exchange implements Exchange, Dispatcher.DispatchHandler {
  sent = false;
  readonly #transport: Http1;
  #listener: ExchangeListener | undefined;
  #large = false;
  #status = 0;
  #ended = false;
  #coded = false;
  #resume: (() => void) | undefined;

  constructor(transport: Http1, listener: ExchangeListener) {
    this.#transport = transport;
    this.#listener = listener;
  }

  get heard(): boolean {
    return this.sent && this.#transport.filter.started;
  }

  /** A small body is gone as soon as it is written. */
  get uploading(): boolean {
    return this.#large && this.#transport.socket.writableLength > 0;
  }

  send({ method, path, headers, body }: Request): void {
    this.#large = body.length > LARGE_BYTES;
    // Nothing is pipelined, so `blocking` would only make undici look for a next request once more.
    this.#transport.client.dispatch({ method, path, headers, body, blocking: false }, this);
  }

  /** undici hangs up as soon as it is finished with a response, whatever is still unsent, so until then it is not allowed to. */
  flush(done: (error: unknown) => void): void {
    const transport = this.#transport;
    const { socket } = transport;
    const { destroy } = socket;
    let putOff: Error | undefined;
    socket.destroy = (error?: Error): Socket => {
      if (transport.closed || !isUndicis(error)) return destroy.call(socket, error);
      putOff ??= error;
      return socket;
    };
    socket.write('', (error) => {
      socket.destroy = destroy;
      if (putOff) transport.spent = true;
      done(error ?? (socket.destroyed ? (socket.errored ?? GONE) : undefined));
      if (putOff) socket.destroy(putOff);
    });
  }

  resume(): void {
    // undici's parser must not be entered from inside its own callback.
    if (this.#resume) process.nextTick(this.#resume);
  }

  salvage(): void {
    this.#salvage(false);
  }

  close(): void {
    if (!this.#ended || this.uploading) this.#transport.spent = true;
    this.#transport.current = undefined;
    this.#listener = undefined;
  }

  onConnect(abort: (error: Error) => void): void {
    if (!this.#listener?.mayLeave()) {
      abort(GONE);
      return;
    }
    this.sent = true;
    this.#transport.filter.expect();
  }

  onHeaders(status: number, raw: Buffer[], resume: () => void, statusText: string): boolean {
    if (status < 200) return true;
    this.#status = status;
    this.#resume = resume;
    const { filter } = this.#transport;
    const unmended = filter.doubtful ? readHead(filter.head) : undefined;
    this.#coded = unmended !== undefined && isTransferCoded(unmended);
    const headers = textOf(raw);
    // undici made this array a response ago. If that has aged it, it would carry all it holds into the old generation.
    raw.length = 0;
    this.#listener?.onHead(status, statusText, headers);
    return true;
  }

  onData(chunk: Buffer): boolean {
    if (chunk.length === 0) return true;
    if (!this.#coded) return this.#listener?.onData(chunk) ?? true;
    const message = `${this.#transport.options.origin} encoded its response with Transfer-Encoding, unasked; its owner must use Content-Encoding`;
    this.#listener?.onFailure(new Failure('http_protocol_error', message));
    return true;
  }

  onComplete(trailers: string[] | null): void {
    this.#ended = true;
    this.#listener?.onEnd(trailers?.length ? textOf(trailers) : NO_TRAILERS);
  }

  onError(error: Error): void {
    const listener = this.#listener;
    if (!listener) return;
    const transport = this.#transport;
    const { options, exchanges, filter } = transport;
    const first = exchanges === 1;
    transport.spent = true;
    // Under TLS 1.3 the client finishes its handshake first, and writes its request. A server that then refuses the
    // client's certificate has read none of that. Under 1.2 it may have, and have asked for the certificate because of it.
    if (first && transport.tls13 && !filter.started && refusesCertificate(error)) this.sent = false;
    const http2 = first && speaksHttp2(error);
    if (http2) this.sent = false;
    const mayOfferHttp2 = first && transport.unnamed && (http2 || !filter.started) && options.suspectHttp2();
    // A 304 may state the length of a body that it doesn't carry (RFC 9110 section 8.6), which undici takes for a fault.
    if (this.#status === 304) this.onComplete(null);
    else if (http2 ? mayOfferHttp2 : error === GONE && !first) listener.onDeclined();
    else listener.onFailure(http1Failure(error, options.origin) ?? error);
  }

  /** The socket has ended or failed, and undici has yet to hear of it. `error` is unset if the close was orderly. */
  onClosing(error: Error | undefined): void {
    if (!this.sent) return;
    // Left to undici, a reset would pass for the end of a body that has no length.
    if (error) this.onError(error);
    else this.#salvage(true);
  }

  /**
   * If the head got as far as a final status, the receiver has answered, and to call that a failure would get the call
   * sent again. After an `orderly` close, a response that was to have no body lacks nothing.
   */
  #salvage(orderly: boolean): void {
    if (this.#status > 0 || !this.sent || this.uploading) return;
    const text = this.#transport.filter.head;
    const head = readHead(text.slice(0, MAX_BROKEN_HEAD_BYTES));
    if (!head || head.status < 200 || (orderly && !(text.endsWith('\n') && isBodiless(head)))) return;
    this.#transport.spent = true;
    this.#status = head.status;
    this.#listener?.onHead(head.status, head.statusText, withoutHeaders(head.headers, isFraming));
    if (orderly) this.onComplete(null);
  }
}

import type { Dispatcher } from 'undici';
import { LARGE_BYTES, pin } from '../../base/buffers.ts';
import { Failure } from '../../wire/failure.ts';
import { withoutHeaders } from '../../wire/headers.ts';
import { headTooLarge } from '../errors.ts';
import type { StreamWatcher } from './frame-tap.ts';
import type { Exchange, ExchangeListener, Request } from './transport.ts';

/** RFC 9113 section 7. */
const NO_ERROR = 0;
const REFUSED_STREAM = 7;
const HTTP_1_1_REQUIRED = 13;
/** Node gives up on a head of 64 KiB only after opening its stream. This leaves room for the fields that undici adds. */
const MAX_SENT_HEAD_BYTES = 64 * 1024 - 256;
/** What Node allows for the length of each name and each value. */
const LENGTH_BYTES = 6;

/** What an exchange needs of its connection. */
export interface Carrier {
  readonly origin: string;
  readonly maxHeaderSize: number;
  dispatch(request: Dispatcher.DispatchOptions, handler: Dispatcher.DispatchHandler): void;
  /** The id of the stream that undici is about to open, or none if there is no room. */
  add(exchange: Http2Exchange): number | undefined;
  remove(id: number): void;
  /** A stream that was `behind` no longer is. */
  caughtUp(): void;
  /** Lets the streams that are open finish, and opens no more. */
  retire(): void;
}

/**
 * undici joins repeated headers by their exact name, in a plain object, and Node then puts the names in lower case.
 * Capitals make one of each, and none that an object has already. Cookies may not be joined with commas.
 * An empty repeat would leave a space at the end of the value, for which a receiver drops the header or the request.
 */
function forUndici(headers: readonly string[]): string[] {
  const seen = new Set<string>();
  const isLeftOut = (name: string, value: string): boolean => {
    const repeated = seen.has(name);
    seen.add(name);
    return name === 'http2-settings' || (repeated && value === '');
  };
  return withoutHeaders(headers, isLeftOut).map((text, i) => {
    if (i % 2 === 1) return text;
    return text.toLowerCase() === 'cookie' ? 'cookie' : text.toUpperCase();
  });
}

/**
 * For any other method, undici opens the stream and then fails on a buffer, whose length it has left out. A blob is the
 * one other kind of body that it starts to send at once.
 */
function bodyFor(method: string, body: Buffer): Buffer {
  const isUsual = body.length === 0 || method === 'POST' || method === 'PUT' || method === 'PATCH';
  // Its types leave blobs out.
  return isUsual ? body : (new Blob([body as Buffer<ArrayBuffer>]) as unknown as Buffer);
}

/** One stream. undici brings its content, and the frames say how far it got. */
export class Http2Exchange implements Exchange, StreamWatcher, Dispatcher.DispatchHandler {
  sent = false;
  heard = false;
  readonly #carrier: Carrier;
  #listener: ExchangeListener | undefined;
  #id: number | undefined;
  #abort: (() => void) | undefined;
  #resume: (() => void) | undefined;
  #dispatching = false;
  #large = false;
  #unpin: (() => void) | undefined;
  #unsentBytes = 0;
  /** The status of a response whose head was over the limit. */
  #oversized: number | undefined;
  #heldBytes = 0;
  #draining = false;
  /** Whether the receiver has marked the end of its response. */
  #whole = false;
  #resetCode: number | undefined;
  #flushed: ((error: unknown) => void) | undefined;

  constructor(carrier: Carrier, listener: ExchangeListener) {
    this.#carrier = carrier;
    this.#listener = listener;
  }

  get uploading(): boolean {
    // RFC 9113 section 8.1: this is how a receiver that has answered in full says that it needs no more.
    return this.#unsentBytes > 0 && !(this.#whole && this.#resetCode === NO_ERROR);
  }

  get behind(): boolean {
    return this.#heldBytes > 0;
  }

  send({ method, path, headers, body }: Request): void {
    if (body.length > 0 && (method === 'GET' || method === 'HEAD')) {
      const message = `Postern cannot send a ${method} with a body over HTTP/2; leave the body out, or use POST`;
      this.fail(new Failure('http_request_error', message));
      return;
    }
    if (headers.reduce((bytes, text) => bytes + LENGTH_BYTES + text.length, path.length) > MAX_SENT_HEAD_BYTES) {
      const message = 'Postern cannot send a head of about 64 KiB or more over HTTP/2; send less, or set http2: never';
      this.fail(new Failure('http_request_error', message, { status: 431 }));
      return;
    }
    this.#large = body.length > LARGE_BYTES;
    this.#unsentBytes = body.length;
    this.#dispatching = true;
    // A large body's memory is freed with its call, and Node may go on sending a stream that was given up.
    if (this.#large) this.#unpin = pin(body);
    this.#carrier.dispatch({ method, path, headers: forUndici(headers), body: bodyFor(method, body) }, this);
    this.#dispatching = false;
  }

  flush(done: (error: unknown) => void): void {
    this.#flushed = done;
  }

  resume(): void {
    this.#resume?.();
  }

  /** A head is compressed, so part of one says nothing. One that was too large has its status. */
  salvage(): void {
    const status = this.#oversized;
    this.#oversized = undefined;
    if (status && !this.uploading) this.#listener?.onHead(status, '', []);
  }

  close(): void {
    if (!this.#listener) return;
    this.#listener = undefined;
    this.#flushed = undefined;
    if (this.#id === undefined) return;
    // Node resets a stream only once its body has left, so this one may stay open for as long as the connection.
    if (this.#unsentBytes > 0 && this.#resetCode === undefined) this.#carrier.retire();
    this.#carrier.remove(this.#id);
    // This can be inside Node's parser or undici's dispatch.
    if (this.#abort) process.nextTick(this.#abort);
  }

  /** The receiver has not processed the stream, and will not. */
  decline(): void {
    if (this.heard) return;
    this.sent = false;
    // There is nothing to reset, and the receiver may be closing.
    this.#abort = undefined;
    this.#listener?.onDeclined();
  }

  fail(error: unknown): void {
    this.#listener?.onFailure(error);
  }

  arrived(bodyBytes: number, last: boolean): void {
    this.heard = true;
    this.#heldBytes += bodyBytes;
    this.#whole ||= last;
  }

  /** It is at most one flow-control window. */
  drain(): void {
    this.#draining = true;
    this.resume();
  }

  reset(code: number): void {
    this.#resetCode = code;
    if (code === REFUSED_STREAM && !this.heard) {
      this.#carrier.retire();
      this.decline();
    }
    this.heard = true;
    if (this.#flushed) this.#flushed(this.uploading ? this.#resetFailure() : undefined);
  }

  leaving(bodyBytes: number): (() => void) | undefined {
    const left = (): void => {
      this.#unsentBytes -= bodyBytes;
      if (bodyBytes === 0 || this.#unsentBytes > 0) return;
      this.#unpin?.();
      this.#flushed?.(undefined);
    };
    if (this.#large) return left;
    // A small body is gone as soon as it is written.
    left();
    return undefined;
  }

  onConnect(abort: () => void): void {
    this.#id = this.#listener?.mayLeave() ? this.#carrier.add(this) : undefined;
    if (this.#id === undefined) {
      this.decline();
      abort();
      return;
    }
    this.#abort = abort;
    this.sent = true;
  }

  onHeaders(status: number, raw: Buffer[], resume: () => void): boolean {
    this.#resume = resume;
    // Node gives a character for each byte, and undici has encoded those as UTF-8.
    const headers = raw.map(String);
    if (this.#isTooLarge(headers)) {
      this.#oversized = status;
      this.fail(headTooLarge(this.#carrier.origin));
      return true;
    }
    this.#listener?.onHead(status, '', headers);
    // The stream was reset after its head came, and before anyone could wait for the upload.
    if (this.#resetCode !== undefined) this.#flushed?.(this.#resetFailure());
    return true;
  }

  onData(chunk: Buffer): boolean {
    this.#heldBytes -= chunk.length;
    if (this.#draining && !this.behind) this.#carrier.caughtUp();
    return (this.#listener?.onData(chunk) ?? true) || this.#draining;
  }

  /** undici also calls this for a stream that was cut. Its types say that trailers are a list, which here they are not. */
  onComplete(trailers: object | null): void {
    this.#abort = undefined;
    if (!this.#whole || this.behind) this.fail(this.#resetFailure());
    else {
      const fields = Object.entries(trailers ?? {});
      const list = fields.flatMap(([name, values]) => [values].flat().flatMap((value) => [name, value]));
      if (this.#isTooLarge(list)) this.fail(headTooLarge(this.#carrier.origin));
      else this.#listener?.onEnd(list);
    }
  }

  onError(error: NodeJS.ErrnoException): void {
    this.#abort = undefined;
    if (!this.#listener) return;
    if (this.#dispatching && this.#id !== undefined) {
      // Node would not open the stream, so the ids of any later ones would be out of step.
      this.#carrier.retire();
      this.decline();
    } else if (error.code === 'UND_ERR_INVALID_ARG') {
      const message = 'the request has a path or header that HTTP/2 cannot carry; escape it';
      this.fail(new Failure('http_request_error', message));
    } else this.fail(this.#resetFailure());
  }

  /** Names and values are counted, as in HTTP/1.1. */
  #isTooLarge(fields: readonly string[]): boolean {
    return fields.reduce((bytes, text) => bytes + text.length, 0) >= this.#carrier.maxHeaderSize;
  }

  #resetFailure(): Failure {
    const { origin } = this.#carrier;
    const code = this.#resetCode;
    if (code === HTTP_1_1_REQUIRED)
      return new Failure('http_protocol_error', `${origin} wants this call over HTTP/1.1; set http2: never`);
    const what = code === undefined ? 'broke off the stream' : `reset the stream (HTTP/2 error ${code})`;
    return new Failure('connection_terminated', `${origin} ${what} before its response was complete`);
  }
}

import type { ServerResponse } from 'node:http';
import { release } from '../../base/buffers.ts';
import type { Clock, Timer } from '../../base/clock.ts';
import type { Answer, BodySink } from '../../outbound/answer.ts';
import type { CallHead } from '../../pipeline/call/call.ts';
import type { Summary } from '../../pipeline/stage.ts';
import type { Failure } from '../../wire/failure.ts';
import { endToEnd, findHeader, HEADER_VALUE, type HeaderList, withHeader } from '../../wire/headers.ts';
import { errorResponse, LINGER_MS } from '../errors.ts';

/** How long the end of a response may sit unread before the connection is dropped. */
const FLUSH_MS = 60_000;
/** A body up to this size is written as text, which Node joins to the head. Several pieces cost it more than the copy. */
const JOINED_BYTES = 4096;

function addOwnHeaders(headers: string[], { route }: CallHead, summary: Summary): string[] {
  headers.push(route.policy.idHeader, summary.retryId, 'X-Retry-Attempts', String(summary.attempts));
  if (summary.outcome === 'deduplicated') headers.push('Idempotent-Replayed', 'true');
  if (summary.deliveredItems !== undefined) headers.push('Postern-Delivered-Items', summary.deliveredItems);
  return headers;
}

/** Node re-encodes a `Content-Disposition` that follows `Content-Length`, which garbles any byte outside ASCII. */
function shieldFileName(headers: string[]): string[] {
  const disposition = findHeader(headers, 'content-disposition');
  const length = disposition && /[\x80-\xff]/.test(disposition) && findHeader(headers, 'content-length');
  return length ? withHeader(headers, 'Content-Length', length) : headers;
}

function breakOff({ socket, req }: ServerResponse): void {
  if (!socket || socket.destroyed) return;
  // Without a length or chunks (HTTP/1.0), an orderly close would read as the body's end. Under TLS there is no reset.
  if (req.httpVersionMinor !== 0) socket.destroySoon();
  else if ('encrypted' in socket) socket.destroy();
  else socket.resetAndDestroy();
}

/** Writes one response to the app. A small one goes out in a single write. */
export class Reply implements BodySink {
  /** Why the body was cut short, if it was. */
  broken: Failure | undefined;
  readonly #response: ServerResponse;
  readonly #clock: Clock;
  #answer: Answer | undefined;
  /** The first chunk, held until the end of the tick in case it is the only one. */
  #first: Buffer | undefined;
  #streaming = false;
  #timer: Timer | undefined;

  constructor(response: ServerResponse, clock: Clock) {
    this.#response = response;
    this.#clock = clock;
  }

  answer(answer: Answer, relayed: HeaderList, call: CallHead, summary: Summary): void {
    const { idHeaderLower } = call.route.policy;
    const headers = endToEnd(relayed, (name) => name === idHeaderLower || name === 'x-retry-attempts');
    const response = this.#response;
    response.sendDate = false;
    response.writeHead(
      answer.status,
      HEADER_VALUE.test(answer.statusText) ? answer.statusText : '',
      addOwnHeaders(shieldFileName(headers), call, summary),
    );
    this.#answer = answer;
    this.#clock.soon(() => this.#answer && this.#stream());
    answer.pipe(this);
  }

  fail(failure: Failure, call: CallHead, summary: Summary, uploaded: boolean): void {
    const { headers, body } = errorResponse(failure, summary.retryId);
    this.#error(failure.status, addOwnHeaders(headers, call, summary), body, uploaded);
  }

  /** For a request that never became a call. */
  refuse(failure: Failure, idHeader: string, retryId: string): void {
    const { headers, body } = errorResponse(failure, retryId);
    this.#error(failure.status, [...headers, idHeader, retryId, 'X-Retry-Attempts', '0'], body, false);
  }

  write(chunk: Buffer): boolean {
    if (!this.#streaming && !this.#first) {
      this.#first = chunk;
      return true;
    }
    this.#stream();
    return this.#response.write(chunk);
  }

  end(trailers: HeaderList): void {
    const response = this.#response;
    this.#answer = undefined;
    if (trailers.length > 0)
      response.addTrailers(
        trailers.flatMap((name, i): [string, string][] => (i % 2 ? [] : [[name, trailers[i + 1] ?? '']])),
      );
    const first = this.#first;
    response.end(first && first.length <= JOINED_BYTES ? first.toString('latin1') : first, 'latin1');
    // Not `writableFinished`, which on newer Nodes stays false until the next tick even if all has left.
    if (response.writableLength > 0) this.#timer = this.#clock.after(FLUSH_MS, () => response.destroy());
  }

  /** The app must be able to tell that the body is not whole, so the connection ends without finishing it. */
  abort(failure: Failure): void {
    const response = this.#response;
    this.broken = failure;
    // With no body to cut, the status is all there is to tell.
    if (response.statusCode === 204 || response.statusCode === 304 || response.req.method === 'HEAD') {
      this.end([]);
      return;
    }
    this.#stream();
    this.#answer = undefined;
    // Node holds what was just written until the end of the tick, and an app that misses the status would send again.
    this.#clock.soon(() => breakOff(response));
    this.#timer = this.#clock.after(LINGER_MS, () => response.destroy());
  }

  /** The response is over, whole or not. */
  closed(): void {
    this.#answer?.discard();
    this.#answer = undefined;
    this.#clock.cancel(this.#timer);
  }

  #stream(): void {
    if (this.#streaming) return;
    this.#streaming = true;
    const response = this.#response;
    response.on('drain', () => this.#answer?.resume());
    // An empty write sends the head as bytes, where `flushHeaders` would encode it as UTF-8.
    response.write(this.#first ?? Buffer.alloc(0));
    this.#first = undefined;
  }

  #error(status: number, headers: string[], body: Buffer, uploaded: boolean): void {
    const response = this.#response;
    const request = response.req;
    const hasBody = request.headers['transfer-encoding'] !== undefined || Number(request.headers['content-length']) > 0;
    if (uploaded || request.complete || !hasBody) {
      response.writeHead(status, headers);
      this.#first = body;
      this.end([]);
      return;
    }
    // Many clients read nothing until they have written everything, so the rest is read and thrown away for a while.
    response.writeHead(status, [...headers, 'Connection', 'close']).write(body);
    this.#timer = this.#clock.after(LINGER_MS, () => response.end());
    request.on('end', () => response.end()).on('data', (chunk: Buffer) => release([chunk]));
  }
}

import type { IncomingMessage, ServerResponse } from 'node:http';
import { LARGE_BYTES, release } from '../../base/buffers.ts';
import type { Link } from '../../base/linked-list.ts';
import type { Config } from '../../config/load.ts';
import type { Share } from '../../gate/budget.ts';
import type { Answer, Result } from '../../outbound/answer.ts';
import { type Call, type CallHead, callFromApp, NO_BODY } from '../../pipeline/call/call.ts';
import { HUNG_UP } from '../../pipeline/call/stopper.ts';
import { type Caller, refuse, type Summary } from '../../pipeline/stage.ts';
import { Failure } from '../../wire/failure.ts';
import { headBytes } from '../../wire/headers.ts';
import type { Inbound } from '../context.ts';
import type { Work } from '../in-flight.ts';
import { rewriteLocation } from '../rewrite-location.ts';
import type { HalfClose } from './half-close.ts';
import { Reply } from './reply.ts';
import { tooLarge, Upload, type UploadListener } from './upload.ts';

/**
 * One call's life on the app's side: its body in, its response out. It is over, and counted, once the pipeline has a
 * result and the response has closed, in whichever order.
 */
export class Exchange implements Caller, UploadListener, Work {
  readonly busy = true;
  readonly response: ServerResponse;
  /** `http://HOST:PORT` by which the app reached Postern, if the call came by the base-URL form. */
  readonly #base: string | undefined;
  readonly #halfClose: HalfClose;
  readonly #head: CallHead;
  readonly #inbound: Inbound;
  readonly #reply: Reply;
  readonly #startedAt: number;
  #link: Link<Work> | undefined;
  #share: Share | undefined;
  #upload: Upload | undefined;
  /** Set once the body is whole. */
  #call: Call | undefined;
  #summary: Summary | undefined;
  #failure: Failure | undefined;
  #closed = false;
  #finished = false;

  constructor(head: CallHead, response: ServerResponse, inbound: Inbound, halfClose: HalfClose, base?: string) {
    this.#base = base;
    this.#halfClose = halfClose;
    this.#head = head;
    this.response = response;
    this.#inbound = inbound;
    this.#reply = new Reply(response, inbound.clock);
    this.#startedAt = inbound.clock.now();
  }

  get uploading(): boolean {
    return this.#upload !== undefined;
  }

  start(
    request: IncomingMessage,
    refusal: Failure | undefined,
    limits: Config['limits'],
    expectsContinue: boolean,
  ): void {
    const { budget, inFlight, clock } = this.#inbound;
    const call = this.#head;
    const close = (): void => this.#close();
    this.response.on('close', close);
    // A pipelined response has no socket yet, and is never told if the connection closes before its turn.
    if (!this.response.socket) {
      request.socket.setMaxListeners(0).once('close', close);
      this.response.once('socket', () => request.socket.off('close', close));
    }
    this.#link = inFlight.add(this);
    this.#halfClose.arrived(this.response);

    const declared =
      request.headers['transfer-encoding'] === undefined ? Number(request.headers['content-length'] ?? 0) : undefined;
    const share =
      refusal ??
      inFlight.closed ??
      tooLarge(declared ?? 0, limits) ??
      budget.admit(call.route.origin, limits, headBytes(request.rawHeaders, request.url));
    if (share instanceof Failure) {
      refuse(call, this, share);
      return;
    }
    this.#share = share;
    const noRoom = share.reserve(declared ?? 0);
    if (noRoom) refuse(call, this, noRoom);
    else if (declared === 0) this.uploaded(NO_BODY);
    else {
      if (expectsContinue) this.response.writeContinue();
      this.#upload = new Upload(declared, share, limits, call.route.policy.timeouts, clock);
      this.#upload.start(request, this);
    }
  }

  uploaded(body: Buffer): void {
    this.#halfClose.uploaded(this.response);
    this.#upload = undefined;
    this.#call = callFromApp(this.#head, body, this.#share);
    // Trailers are not sent on, but Node keeps them with the request.
    const noRoom = this.#share?.reserveHead(headBytes(this.response.req.rawTrailers));
    if (noRoom) refuse(this.#call, this, noRoom);
    else this.#inbound.pipeline.accept(this.#call, this);
  }

  uploadFailed(failure: Failure): void {
    this.#upload = undefined;
    refuse(this.#head, this, failure);
  }

  stop(reason: Failure): void {
    if (this.#upload) {
      this.#upload.cancel();
      this.uploadFailed(reason);
    } else this.#call?.stopper.stop(reason);
  }

  settle(result: Result, summary: Summary): void {
    this.#summary = summary;
    if (result instanceof Failure) {
      this.#failure = result;
      if (!this.#closed) this.#reply.fail(result, this.#head, summary, Boolean(this.#call?.body.length));
      // The rest of a refused upload may take a while to go by, and must not hold a share or a shutdown meanwhile.
      if (this.#closed || !this.response.writableEnded) this.#finish();
    } else if (this.#closed) {
      result.discard();
      this.#finish();
    } else this.#relay(result, summary);
  }

  #relay(answer: Answer, summary: Summary): void {
    try {
      const relayed = rewriteLocation(answer.status, answer.headers, this.#head, this.#base, this.response.req);
      this.#reply.answer(answer, relayed, this.#head, summary);
    } catch {
      // Node's writer is stricter than undici's parser in places, and the app must still get an answer.
      answer.discard();
      const message = `${this.#head.route.origin} answered ${answer.status} with headers that are not valid HTTP/1.1`;
      if (this.response.headersSent) this.response.destroy();
      else refuse(this.#head, this, new Failure('http_protocol_error', message, { sent: true }), summary);
    }
  }

  #close(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#halfClose.answered(this.response);
    this.#reply.closed();
    if (this.#summary) this.#finish();
    else this.stop(HUNG_UP);
  }

  #finish(): void {
    const { observer, clock } = this.#inbound;
    if (this.#finished) return;
    this.#finished = true;
    if (this.#summary?.rest) void this.#summary.rest.then(() => this.#release());
    else this.#release();
    const status = this.response.headersSent ? this.response.statusCode : undefined;
    observer.ended(
      this.#call ?? this.#head,
      this.#summary as Summary,
      status,
      this.#failure ?? this.#reply.broken,
      clock.now() - this.#startedAt,
    );
  }

  #release(): void {
    const body = this.#call?.body ?? NO_BODY;
    this.#inbound.inFlight.delete(this.#link);
    this.#share?.release();
    if (body.length > LARGE_BYTES) release([new Uint8Array(body.buffer)]);
  }
}

/**
 * netcat and some hand-written clients shut their sending side as soon as the request is out, and then wait for the
 * answer. TCP makes that look just like hanging up, so the two are told apart by when the end comes.
 */
import type { ServerResponse } from 'node:http';
import { performance } from 'node:perf_hooks';
import type { Duplex } from 'node:stream';
import type { Clock } from '../../base/clock.ts';

/** Only time in which this process had nothing to do counts, since a busy one notices the end late. */
export const WITH_REQUEST_MS = 50;
/** For a process that is never idle. */
const AT_MOST_MS = 1000;

const { nodeTiming } = performance;

/** Node's server closes a connection as soon as it ends, so the end is held until the response that is `owed` is over. */
function holdEnd(socket: Duplex, owed: () => ServerResponse | undefined): void {
  const emit = socket.emit.bind(socket);
  socket.emit = (event: string | symbol, ...args: unknown[]): boolean => {
    const response = event === 'end' ? owed() : undefined;
    if (!response) return emit(event, ...args);
    response.once('close', () => socket.destroyed || emit('end'));
    return true;
  };
}

const latest = new WeakMap<Duplex, ServerResponse>();

/** For a response that soon ends by itself, and whose work no hang-up cancels. The two then need no telling apart. */
export function answerIfHalfClosed(response: ServerResponse): void {
  const { socket } = response.req;
  if (!latest.has(socket)) {
    holdEnd(socket, () => {
      const last = latest.get(socket);
      return last?.req.complete && !last.writableFinished ? last : undefined;
    });
  }
  latest.set(socket, response);
}

/** One connection's latest request that is still owed an answer. */
export class HalfClose {
  readonly #clock: Clock;
  #response: ServerResponse | undefined;
  /** When its body was whole. Unset until that has been heard of, which is a tick after it is so. */
  #at: number | undefined;
  #idleAt = 0;

  constructor(socket: Duplex, clock: Clock) {
    this.#clock = clock;
    holdEnd(socket, () => this.#justAsked());
  }

  arrived(response: ServerResponse): void {
    this.#response = response;
    this.#at = undefined;
  }

  uploaded(response: ServerResponse): void {
    // A pipelined request may have arrived by now.
    if (this.#response !== response) return;
    this.#at = this.#clock.now();
    this.#idleAt = nodeTiming.idleTime;
  }

  answered(response: ServerResponse): void {
    if (this.#response === response) this.#response = undefined;
  }

  #justAsked(): ServerResponse | undefined {
    const response = this.#response;
    if (!response?.req.complete || response.headersSent) return undefined;
    if (this.#at === undefined) return response;
    const late = nodeTiming.idleTime - this.#idleAt > WITH_REQUEST_MS || this.#clock.now() - this.#at > AT_MOST_MS;
    return late ? undefined : response;
  }
}

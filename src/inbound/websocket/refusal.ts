import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { Clock, Timer } from '../../base/clock.ts';
import { STALLED_READER_MS } from '../../outbound/attempt.ts';
import { isTransferCoded } from '../../outbound/transport/response-head.ts';
import { endToEnd, HEADER_NAME, HEADER_VALUE, type HeaderList, withoutHeaders } from '../../wire/headers.ts';
import { closeWith, headOf } from '../errors.ts';

const CRLF = Buffer.from('\r\n');
const LAST_CHUNK = Buffer.from('0\r\n\r\n');
const NOTHING = Buffer.alloc(0);

export const isWellFormed = (name: string, value: string): boolean =>
  HEADER_NAME.test(name) && HEADER_VALUE.test(value);

/** The receiver's headers, less those that Postern writes itself and any that the app's parser would refuse. */
export function refusalHeaders({ rawHeaders, headers }: IncomingMessage, idHeaderLower: string): string[] {
  const own = ['content-length', 'x-retry-attempts', idHeaderLower];
  const kept = withoutHeaders(
    endToEnd(rawHeaders, (name) => own.includes(name)),
    (name, value) => !isWellFormed(name, value),
  );
  const length = headers['transfer-encoding'] === undefined ? headers['content-length'] : undefined;
  return length === undefined ? kept : [...kept, 'Content-Length', length];
}

/**
 * Passes on an answer other than 101, no faster than the app reads it, and then closes. A body that is cut or goes
 * silent lacks its last chunk or its stated length, so the app can tell. So does one that is coded for one hop alone.
 */
export function relayRefusal(
  response: IncomingMessage,
  headers: HeaderList,
  client: Socket,
  silenceMs: number,
  clock: Clock,
): void {
  const status = response.statusCode as number;
  const bodiless = status === 204 || status === 304;
  const chunked = !bodiless && !headers.includes('Content-Length');
  const framing = chunked ? ['Transfer-Encoding', 'chunked'] : [];
  let timer: Timer | undefined;
  let over = false;
  const allow = (ms: number): void => {
    clock.cancel(timer);
    timer = clock.after(ms, () => client.destroy());
  };
  const allowForApp = (): void => allow(Math.max(silenceMs, STALLED_READER_MS));
  const finish = (last: Buffer): void => {
    if (over) return;
    over = true;
    response.destroy();
    if (client.destroyed) return;
    allowForApp();
    client.write(last, () => closeWith(client, NOTHING));
  };

  client.once('close', () => {
    clock.cancel(timer);
    finish(NOTHING);
  });
  client.on('drain', () => {
    if (over) return;
    allow(silenceMs);
    response.resume();
  });
  client.resume().write(headOf(status, [...headers, ...framing, 'Connection', 'close'], response.statusMessage));
  allow(silenceMs);
  // Node takes a reset for the end of a body that has no length, but reports it on the socket first.
  response.socket.prependListener('error', () => response.complete || finish(NOTHING));
  response.on('error', () => finish(NOTHING));
  response.on('end', () => finish(chunked ? LAST_CHUNK : NOTHING));
  response.on('data', (chunk: Buffer) => {
    if (over) return;
    const framed = chunked ? Buffer.concat([Buffer.from(`${chunk.length.toString(16)}\r\n`), chunk, CRLF]) : chunk;
    if (client.write(framed)) allow(silenceMs);
    else {
      response.pause();
      allowForApp();
    }
  });
  if (bodiless || isTransferCoded({ headers: response.rawHeaders })) finish(NOTHING);
}

import { STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import type { Failure, FailureCode } from '../wire/failure.ts';
import { HEADER_VALUE, linesOf } from '../wire/headers.ts';

const NOT_IN_RFC_9209: ReadonlySet<FailureCode> = new Set([
  'proxy_authentication_required',
  'idempotency_conflict',
  'destination_paused',
  'endpoint_disabled',
  'store_unavailable',
  'token_unavailable',
  'via_error',
]);
/** Closing a socket that has unread input resets it, and a reset can overtake the response. */
export const LINGER_MS = 5000;

export interface ErrorResponse {
  readonly headers: string[];
  readonly body: Buffer;
}

export function errorResponse(failure: Failure, retryId: string): ErrorResponse {
  const { code, message, details, status, retryAfterMs = 0 } = failure;
  const body = Buffer.from(`${JSON.stringify({ error: { code, message, retry_id: retryId, details } })}\n`);
  const type = NOT_IN_RFC_9209.has(code) ? 'proxy_internal_response' : code;
  const headers = [
    'Content-Type',
    'application/json',
    'Content-Length',
    String(body.length),
    'Proxy-Status',
    `postern; error=${type}`,
  ];
  if (status === 503) headers.push('Retry-After', String(Math.max(1, Math.ceil(retryAfterMs / 1000))));
  if (status === 407) headers.push('Proxy-Authenticate', 'Basic realm="postern"');
  return { headers, body };
}

export function headOf(status: number, headers: readonly string[], reason = STATUS_CODES[status] ?? ''): Buffer {
  return Buffer.from(
    `HTTP/1.1 ${status} ${HEADER_VALUE.test(reason) ? reason : ''}\r\n${linesOf(headers)}\r\n`,
    'latin1',
  );
}

/** Sends `bytes` as the last thing on a connection, and goes on reading for a while so that they arrive. */
export function closeWith(socket: Duplex, bytes: Buffer): void {
  if (!socket.writable) {
    socket.destroy();
    return;
  }
  const timer = setTimeout(() => socket.destroy(), LINGER_MS);
  socket.once('close', () => clearTimeout(timer));
  socket.end(bytes).resume();
}

/** For where Node has no response object: a `CONNECT`, an upgrade, or a request that it could not parse. */
export function closeWithError(
  socket: Duplex,
  failure: Failure,
  idHeader: string,
  retryId: string,
  attempts = 0,
): void {
  const { headers, body } = errorResponse(failure, retryId);
  const head = headOf(failure.status, [
    ...headers,
    idHeader,
    retryId,
    'X-Retry-Attempts',
    String(attempts),
    'Connection',
    'close',
  ]);
  closeWith(socket, Buffer.concat([head, body]));
}

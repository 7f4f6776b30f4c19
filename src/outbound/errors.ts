import type { Route } from '../config/policy/router.ts';
import type { ProfileParts } from '../tls/profile.ts';
import { Failure, type FailureCode, type FailureOptions } from '../wire/failure.ts';
import { tlsFault, tlsReason } from './tls-errors.ts';

const UNROUTABLE = new Set([
  'ENETUNREACH',
  'EHOSTUNREACH',
  'EHOSTDOWN',
  'ENETDOWN',
  'EADDRNOTAVAIL',
  'EAFNOSUPPORT',
  'EACCES',
  'EPERM',
]);
const EXHAUSTED = new Set(['EMFILE', 'ENFILE', 'ENOBUFS']);

export function notHttp1(origin: string): string {
  return `${origin} did not answer in valid HTTP/1.1; check the port, and that tls.upgrade is not false for one that expects TLS`;
}

function explain(error: NodeJS.ErrnoException, origin: string, sent: boolean): [FailureCode, string] {
  const code = error.code ?? '';
  if (code === 'ECONNREFUSED')
    return ['connection_refused', `${origin} refused the connection; check the port, and that the receiver is up`];
  if (code === 'ETIMEDOUT' && !sent)
    return ['connection_timeout', `${origin} did not answer; check that the network lets this pod reach it`];
  if (UNROUTABLE.has(code) && !sent)
    return [
      'destination_ip_unroutable',
      `there is no route to ${origin} (${code}); check the network and its policies`,
    ];
  if (EXHAUSTED.has(code))
    return [
      'connection_limit_reached',
      `Postern has run out of sockets (${code}); raise its open-file limit, or lower maxConnections`,
    ];
  if (code.startsWith('HPE_')) return ['http_protocol_error', notHttp1(origin)];
  return [
    'connection_terminated',
    `${origin} closed the connection ${sent ? 'before its response was complete' : 'before the request was sent'}`,
  ];
}

/**
 * The one place where Node's errors become failures. Their own messages can quote data, so none is kept.
 * `handshake` is the profile of a TLS handshake that the error has ended.
 */
export function toFailure(error: unknown, origin: string, sent: boolean, handshake?: ProfileParts): Failure {
  if (error instanceof Failure) return error;
  const cause: NodeJS.ErrnoException = error instanceof Error ? error : new Error();
  const details = cause.code ? { cause: cause.code } : undefined;
  const reason = tlsReason(cause);
  if (reason !== undefined) {
    const { code, text, transient } = tlsFault(reason, handshake);
    return new Failure(code, `${origin} ${text}`, { sent, transient, details });
  }
  const [code, message] = explain(cause, origin, sent);
  const closed = `${origin} closed the connection during the TLS handshake; if that lasts, check the host and port, and whether it wants another certificate in tls.client`;
  return new Failure(code, handshake && code === 'connection_terminated' ? closed : message, { sent, details });
}

/** The same failure, with one more thing to try. */
export function withAdvice(failure: Failure, advice: string): Failure {
  return new Failure(failure.code, `${failure.message}. ${advice}`, failure);
}

/** An app that asked for port 80 would not think to look at port 443. */
export function notingUpgrade(failure: Failure, { scheme, authority, secure, port }: Route): Failure {
  const moved = scheme === 'http' && secure && port === 443 && !authority.endsWith(':443');
  const { code, details, transient } = failure;
  const unanswered = details.via
    ? code === 'via_error' && transient
    : code === 'connection_refused' || code === 'connection_timeout';
  return moved && unanswered
    ? withAdvice(
        failure,
        'An http:// call goes to port 443 over TLS; if the receiver has only port 80, set tls.upgrade: false',
      )
    : failure;
}

export function headTooLarge(origin: string, options?: FailureOptions): Failure {
  const message = `the response head from ${origin} is too large; raise limits.maxHeaders, and restart Postern`;
  return new Failure('http_protocol_error', message, options);
}

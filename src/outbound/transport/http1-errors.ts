/** What undici's own errors mean. Those of Node and OpenSSL are left to `toFailure`. */
import { Failure } from '../../wire/failure.ts';
import { headTooLarge, notHttp1 } from '../errors.ts';

export function isUndicis(error: NodeJS.ErrnoException | undefined): error is Error {
  return error?.name === 'HTTPParserError' || Boolean(error?.code?.startsWith('UND_ERR'));
}

/** The head of a SETTINGS frame on stream 0, which is the first thing that an HTTP/2 server says (RFC 9113, 3.4). */
export function speaksHttp2({ data }: Error & { data?: unknown }): boolean {
  return typeof data === 'string' && data.startsWith('\0\0') && data.startsWith('\x04\0\0\0\0\0', 3);
}

export function http1Failure(error: NodeJS.ErrnoException, origin: string): Failure | undefined {
  const { code = '', name, message } = error;
  const options = { details: code ? { cause: code } : undefined };
  const invalid = (text: string): Failure => new Failure('http_protocol_error', text, options);
  if (code === 'UND_ERR_HEADERS_OVERFLOW') return headTooLarge(origin, options);
  if (speaksHttp2(error)) return invalid(`${origin} speaks only HTTP/2; set http2: always`);
  // undici gives these two the code of a closed connection.
  const unasked = code === 'UND_ERR_SOCKET' && (message === 'bad response' || message === 'bad upgrade');
  if (name === 'HTTPParserError' || unasked) return invalid(notHttp1(origin));
  if (code !== 'UND_ERR_INVALID_ARG') return undefined;
  return new Failure(
    'http_request_error',
    'the request has a path or header that HTTP/1.1 cannot carry; escape it',
    options,
  );
}

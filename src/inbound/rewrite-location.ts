/** Keeps a client that follows redirects inside the base-URL form, where it has no proxy setting to do that. */
import type { IncomingMessage } from 'node:http';
import type { Scheme } from '../config/policy/router.ts';
import type { CallHead } from '../pipeline/call/call.ts';
import { locate, sameOrigin } from '../pipeline/location.ts';
import { Failure } from '../wire/failure.ts';
import { findHeader, type HeaderList, withHeader, withoutHeaders } from '../wire/headers.ts';

const MARKS = /(;tls)?(;bare)?$/;
const SEGMENT = /^(?:\w+:\/\/[^/]*)?\/to\/([^/?]*)/;
const USERINFO = /^.*(@|%40)/;
const CREDENTIALS = ['authorization', 'cookie', 'postern-signing-secret'];

export interface Marked {
  readonly segment: string;
  readonly scheme: Scheme;
  /** Whether the call is to go without its `CREDENTIALS`. */
  readonly bare: boolean;
}

/** Reads what `rewriteLocation` may have put after the host in `/to/HOST/`. */
export function readMarks(segment: string): Marked {
  const { index, 1: tls, 2: bare } = MARKS.exec(segment) as RegExpExecArray;
  return { segment: segment.slice(0, index), scheme: tls ? 'https' : 'http', bare: bare !== undefined };
}

function throughPostern(header: string, call: CallHead, base: string, request: IncomingMessage): string | undefined {
  const location = locate(call, header);
  if (!location || location.route instanceof Failure) return undefined;
  const { url, path, route } = location;
  // To the client every hop is now the same origin, so it no longer holds back its credentials from a stranger.
  const hasCredentials = CREDENTIALS.some((name) => request.headers[name] !== undefined);
  const segment = SEGMENT.exec(request.url as string)?.[1] ?? '';
  const home = sameOrigin(route, call.route);
  const bare = readMarks(segment).bare || (hasCredentials && !home);
  const userinfo = (home && USERINFO.exec(segment)?.[0]) || '';
  const unmarked = route.router.route('http', route.authority, path);
  const tls = route.secure && (unmarked instanceof Failure || !sameOrigin(unmarked, route));
  return `${base}/to/${userinfo}${route.authority}${tls ? ';tls' : ''}${bare ? ';bare' : ''}${path}${url.hash}`;
}

/** A response's headers. With a `base`, the `Location` of a 3xx is led through that, or left out if it can't be. */
export function rewriteLocation(
  status: number,
  headers: HeaderList,
  call: CallHead,
  base: string | undefined,
  request: IncomingMessage,
): HeaderList {
  if (base === undefined || status < 300 || status >= 400) return headers;
  const location = throughPostern(findHeader(headers, 'location') ?? '', call, base, request);
  return location ? withHeader(headers, 'Location', location) : withoutHeaders(headers, (name) => name === 'location');
}

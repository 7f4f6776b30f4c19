/** From a request's head to a `CallHead`, or to the reason why not. Nothing here waits or reads the body. */
import type { IncomingMessage } from 'node:http';
import { sameSecret } from '../base/secret.ts';
import type { Config } from '../config/load.ts';
import type { Route } from '../config/policy/router.ts';
import type { CallHead, Mode } from '../pipeline/call/call.ts';
import { newRetryId } from '../pipeline/call/retry-id.ts';
import { tagsOf } from '../pipeline/call/tags.ts';
import { traceFromApp } from '../pipeline/call/trace.ts';
import { claimsRefusal } from '../pipeline/credentials/claims.ts';
import type { Generation } from '../pipeline/generation.ts';
import { Failure } from '../wire/failure.ts';
import { endToEnd, findHeader, valuesOf, withoutHeaders } from '../wire/headers.ts';
import { parseTraceparent, withTraceparent } from '../wire/trace-context.ts';
import { basicAuthorization } from '../wire/url.ts';
import type { Captured } from './capture/captured.ts';
import { type Target, targetOf, type WayIn } from './target.ts';

const MODES: readonly Mode[] = ['sync', 'async', 'fallback'];
const MAX_ID_LENGTH = 256;

export function authenticate({ proxy }: Config, header: string | undefined): Failure | undefined {
  if (proxy.token === undefined) return undefined;
  const [, scheme = '', text = ''] = /^(\w+) +(.*)$/.exec(header ?? '') ?? [];
  const basic = scheme.toLowerCase() === 'basic';
  const given = basic
    ? Buffer.from(text, 'base64')
        .toString('latin1')
        .replace(/^[^:]*:/, '')
    : text;
  if ((basic || scheme.toLowerCase() === 'bearer') && sameSecret(given, proxy.token)) return undefined;
  return new Failure(
    'proxy_authentication_required',
    'send proxy.token in Proxy-Authorization, as a Bearer token or as the Basic password',
  );
}

/** A call that has a route. With a `refusal` it goes no further, but is still counted under its host. */
export interface Admission {
  readonly head: CallHead;
  readonly refusal: Failure | undefined;
  /** `http://HOST:PORT` by which the app reached Postern, if it used the base-URL form. */
  readonly base: string | undefined;
}

function malformed(message: string): Failure {
  return new Failure('http_request_error', message);
}

/** A `fallback` call is refused at once too, rather than at its receiver's first outage. */
function secretRefusal({ rawHeaders }: IncomingMessage, mode: Mode, { store }: Config): Failure | undefined {
  if (valuesOf(rawHeaders, 'postern-signing-secret').length > 1)
    return malformed('the request has more than one Postern-Signing-Secret; send one, with spaces between the secrets');
  if (mode === 'sync' || store.encryptionKey !== undefined) return undefined;
  return malformed(
    'a call with Postern-Signing-Secret is stored only encrypted; set store.encryptionKey, or send it sync',
  );
}

function admitTo(
  route: Route,
  { path, userinfo, base, bare }: Target,
  request: IncomingMessage,
  generation: Generation,
): Admission {
  const { policy } = route;
  const { headers: parsed } = request;
  let hosts = 0;
  let headers = endToEnd(request.rawHeaders, (name) => {
    if (name === 'host') return ++hosts > 0;
    if (bare && (name === 'authorization' || name === 'cookie')) return true;
    return name === 'content-length' || name === 'expect' || name === 'x-retry-attempt' || name.startsWith('postern-');
  });
  const given = findHeader(headers, policy.idHeaderLower);
  const retryId = given && given.length <= MAX_ID_LENGTH ? given : newRetryId();
  if (given === '') headers = withoutHeaders(headers, (name) => name === policy.idHeaderLower);
  if (!given) headers.push(policy.idHeader, retryId);
  // From here on it is a header like the app's own: masked, kept from other origins, and replaced by a configured one.
  const basic = userinfo === undefined ? undefined : basicAuthorization(userinfo);
  if (basic && findHeader(headers, 'authorization') === undefined) headers.push('Authorization', basic);

  const parent = parseTraceparent(parsed.traceparent as string | undefined);
  const trace = traceFromApp(generation.config.tracing, parent);
  // The store keeps the headers, and with them the span that later attempts link to.
  if (trace?.spanId) headers = withTraceparent(headers, trace.traceId, trace.spanId);
  const asked = parsed['postern-delivery'] as string | undefined;
  const mode = asked === undefined ? policy.delivery.mode : MODES.find((each) => each === asked.toLowerCase());
  const coding = parsed['transfer-encoding'];
  let refusal = route.refusal;
  if (!mode) refusal ??= malformed('Postern-Delivery must be sync, async or fallback');
  if (hosts > 1) refusal ??= malformed('the request has more than one Host header; send one');
  if (given && given !== retryId)
    refusal ??= malformed(`${policy.idHeader} is longer than ${MAX_ID_LENGTH} characters; shorten it, or leave it out`);
  if (coding !== undefined && coding.toLowerCase() !== 'chunked')
    refusal ??= malformed('Transfer-Encoding must be chunked alone; compress with Content-Encoding');
  const method = request.method as string;
  const storable = policy.delivery.methods?.includes(method) ?? true;
  const head: CallHead = {
    route,
    pools: generation.pools,
    app: request.socket,
    method,
    path,
    headers,
    retryId,
    traceId: (trace ?? parent)?.traceId,
    trace,
    tags: tagsOf(policy, headers),
    mode: storable && mode ? mode : 'sync',
    signingSecret: bare ? undefined : (parsed['postern-signing-secret'] as string | undefined),
    namedDestination: parsed['postern-destination'] as string | undefined,
  };
  if (head.signingSecret !== undefined) refusal ??= secretRefusal(request, head.mode, generation.config);
  refusal ??= claimsRefusal(route, head);
  return { head, refusal, base };
}

function checkToken(request: IncomingMessage, wayIn: WayIn | undefined, config: Config): Failure | undefined {
  // A captured app knows of no proxy, and only the pod itself can reach those listeners.
  if (wayIn?.captured) return undefined;
  // Checked on every request, so that changing the token also shuts out tunnels that are already open.
  return authenticate(config, wayIn ? wayIn.proxyAuthorization : request.headers['proxy-authorization']);
}

/**
 * A captured call that has the marks of an attempt of Postern's own may be one. It is never stored, since the 202 would
 * count as the receiver's answer to that attempt.
 */
function againstLoops(admission: Admission, { headers }: IncomingMessage, { scheme, loops }: Captured): Admission {
  const { head } = admission;
  const { route, retryId, path } = head;
  const attempt = headers['x-retry-attempt'];
  if (!attempt || !headers[route.policy.idHeaderLower] || headers['postern-delivery']) return admission;
  if (route.secure !== (scheme === 'https')) return admission;
  const refusal = admission.refusal ?? loops.refusal(route, `${retryId} ${attempt} ${path}`);
  return { ...admission, head: { ...head, mode: 'sync' }, refusal };
}

export function admit(request: IncomingMessage, wayIn: WayIn | undefined, generation: Generation): Admission | Failure {
  const { config } = generation;
  const target = checkToken(request, wayIn, config) ?? targetOf(request, wayIn);
  if (target instanceof Failure) return target;
  const route = config.router.route(target.scheme, target.authority, target.path);
  if (route instanceof Failure) return route;
  const admission = admitTo(route, target, request, generation);
  return wayIn?.captured ? againstLoops(admission, request, wayIn) : admission;
}

/** The id for a request that was refused before it had a destination. */
export function idOfUnrouted(request: IncomingMessage | undefined, config: Config): string {
  const given = request && findHeader(request.rawHeaders, config.defaults.idHeaderLower);
  return given && given.length <= MAX_ID_LENGTH ? given : newRetryId();
}

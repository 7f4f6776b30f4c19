import type { IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import type { Route } from '../../config/policy/router.ts';
import type { Generation } from '../../pipeline/generation.ts';
import { asFailure, Failure } from '../../wire/failure.ts';
import { headBytes } from '../../wire/headers.ts';
import { type Authority, parseAuthority } from '../../wire/host-port.ts';
import { authenticate, idOfUnrouted } from '../admit.ts';
import { HelloReader } from '../client-hello.ts';
import type { Inbound } from '../context.ts';
import { closeWith, closeWithError } from '../errors.ts';
import { FIRST_BYTES_MS, firstByte, peek, TLS_HANDSHAKE } from '../first-bytes.ts';
import type { Connected, Serve } from '../target.ts';
import { caFor, intercept, mustTunnel } from './intercept.ts';
import { alertFor, openTunnel, pauseOf, tunnelRefusal } from './tunnel.ts';

/**
 * Whether TLS follows is not known until `CONNECT` has been answered, and by then a tunnel can be refused only with a
 * TLS alert, which explains nothing. So whatever is sure to be refused is refused here, with the reason.
 */
async function earlyRefusal(
  routes: readonly Route[],
  port: number,
  { config, pools }: Generation,
  inbound: Inbound,
): Promise<Failure | undefined> {
  // These calls will be read, so each gets its own answer inside.
  if (caFor(routes, config) || port === 80) return undefined;
  const refusal = port === 443 ? (tunnelRefusal(routes, config) ?? pauseOf(routes, inbound)) : undefined;
  if (refusal) return refusal;
  return pools.dialer.addresses(routes.at(-1) as Route).then(
    () => undefined,
    (failure: Failure) => (failure.transient ? undefined : failure),
  );
}

function checkedAuthority(request: IncomingMessage, nested: boolean): (Authority & { port: number }) | Failure {
  const authority = parseAuthority(request.url as string);
  if (nested)
    return new Failure('http_request_denied', 'a CONNECT inside a CONNECT is not allowed; open a new connection');
  return authority?.port
    ? { ...authority, port: authority.port }
    : new Failure('http_request_error', 'CONNECT needs host:port; check the URL');
}

/** Leaves the ClientHello unread. One that is damaged is for the handshake to refuse. */
async function offeredProtocols(socket: Socket, { clock }: Inbound): Promise<readonly string[]> {
  const reader = new HelloReader();
  const hello = await peek(socket, FIRST_BYTES_MS, clock, (chunk) => reader.read(chunk));
  if (hello === 'late')
    throw new Failure('http_request_error', `the app did not finish its TLS handshake within ${FIRST_BYTES_MS}ms`);
  return hello !== 'gone' && 'protocols' in hello ? hello.protocols : [];
}

/** `CONNECT`, then cleartext HTTP, intercepted TLS or an opaque tunnel, as the first byte and the config decide. */
export async function handleConnect(
  request: IncomingMessage,
  socket: Socket,
  nested: boolean,
  inbound: Inbound,
  serve: Serve<Connected>,
): Promise<void> {
  const generation = inbound.current();
  const { config } = generation;
  const proxyAuthorization = request.headers['proxy-authorization'];
  let route: Route | undefined;
  let established = false;
  try {
    const authority =
      (nested ? undefined : authenticate(config, proxyAuthorization)) ?? checkedAuthority(request, nested);
    if (authority instanceof Failure) throw authority;
    const routes = config.router.candidates('https', request.url as string);
    if (routes instanceof Failure) throw routes;
    route = routes.at(-1) as Route;
    const refusal = await earlyRefusal(routes, authority.port, generation, inbound);
    if (refusal) throw refusal;

    established = true;
    socket.write('HTTP/1.1 200 Connection Established\r\n\r\n');
    const first = await firstByte(socket, inbound.clock);
    const ca = caFor(routes, config);
    if (typeof first !== 'number') socket.destroy();
    else if (first !== TLS_HANDSHAKE) serve(socket, { scheme: 'http', authority, proxyAuthorization });
    else if (ca && !mustTunnel(await offeredProtocols(socket, inbound), routes, config))
      serve(await intercept(socket, route, ca, inbound), { scheme: 'https', authority, proxyAuthorization });
    else await openTunnel(socket, routes, generation, inbound, headBytes(request.rawHeaders));
  } catch (error) {
    const failure = asFailure(error);
    const retryId = idOfUnrouted(request, config);
    inbound.observer.refused(route, retryId, failure);
    if (established) closeWith(socket, alertFor(failure));
    else closeWithError(socket, failure, config.defaults.idHeader, retryId);
  }
}

import { Agent, type ClientRequest, type IncomingMessage } from 'node:http';
import type { Socket } from 'node:net';
import { createProxyServer } from 'http-proxy';
import type { Clock, Timer } from '../../base/clock.ts';
import type { Config } from '../../config/load.ts';
import type { Route } from '../../config/policy/router.ts';
import { toFailure } from '../../outbound/errors.ts';
import { type Call, callFromApp, NO_BODY } from '../../pipeline/call/call.ts';
import { HUNG_UP } from '../../pipeline/call/stopper.ts';
import { attemptHeaders } from '../../pipeline/credentials/attempt-headers.ts';
import { Credentials } from '../../pipeline/credentials/credentials.ts';
import { type Outcome, outcomeOf, unsent } from '../../pipeline/stage.ts';
import { Failure } from '../../wire/failure.ts';
import { headBytes } from '../../wire/headers.ts';
import type { Admission } from '../admit.ts';
import { IDLE_TUNNEL_MS } from '../connect/tunnel.ts';
import type { Inbound } from '../context.ts';
import { closeWith, closeWithError } from '../errors.ts';
import type { Work } from '../in-flight.ts';
import { rewriteLocation } from '../rewrite-location.ts';
import { isWellFormed, refusalHeaders, relayRefusal } from './refusal.ts';

/** http-proxy would rewrite the path and the headers' case, and knows nothing of credentials. */
function rewrite(outgoing: ClientRequest, call: Call, credentials: Credentials | undefined): void {
  const headers = attemptHeaders(call, 1, credentials);
  outgoing.path = call.path;
  for (const name of outgoing.getHeaderNames()) outgoing.removeHeader(name);
  for (let i = 0; i < headers.length; i += 2) outgoing.appendHeader(headers[i] as string, headers[i + 1] as string);
  outgoing.setHeader('Connection', 'Upgrade').setHeader('Upgrade', 'websocket');
}

/** Waits for the receiver's final status, and leaves both sockets to whatever relays the rest. */
function relay(
  request: IncomingMessage,
  client: Socket,
  receiver: Socket,
  call: Call,
  credentials: Credentials | undefined,
  base: string | undefined,
  signal: AbortSignal,
  inbound: Inbound,
): Promise<number> {
  const { policy, origin } = call.route;
  // The dialer has already done the guarding and the TLS, so to http-proxy this is plain HTTP on a given socket.
  const agent = Object.assign(new Agent(), { createConnection: () => receiver });
  const proxy = createProxyServer({ target: 'http://receiver', agent, ignorePath: true });
  // It repeats the errors of the app's socket, which are dealt with there, and throws them if nothing listens.
  proxy.on('error', () => {});
  return new Promise((resolve, reject) => {
    const fail = (error: unknown): void => {
      reject(toFailure(error, origin, true));
      receiver.destroy();
    };
    const upgraded = ({ headers }: IncomingMessage): void => {
      for (const [name, value] of Object.entries(headers)) if (!isWellFormed(name, `${value}`)) delete headers[name];
      Object.assign(headers, { [policy.idHeaderLower]: call.retryId, 'x-retry-attempts': '1' });
      receiver.setTimeout(IDLE_TUNNEL_MS, () => receiver.destroy());
      receiver.once('close', () => setImmediate(() => client.writable && closeWith(client, Buffer.alloc(0))));
      resolve(101);
    };
    const refused = (response: IncomingMessage): void => {
      const status = response.statusCode as number;
      if (status < 200) {
        const message = `${origin} answered ${status} without switching to a WebSocket; check the URL`;
        fail(new Failure('http_protocol_error', message, { sent: true }));
        return;
      }
      const headers = [...rewriteLocation(status, refusalHeaders(response, policy.idHeaderLower), call, base, request)];
      headers.push(policy.idHeader, call.retryId, 'X-Retry-Attempts', '1');
      relayRefusal(response, headers, client, policy.timeouts.idle ?? policy.timeouts.attempt, inbound.clock);
      resolve(status);
    };
    signal.addEventListener('abort', () => fail(signal.reason));
    let outgoing: ClientRequest | undefined;
    proxy.on('proxyReqWs', (made) => {
      // Ahead of http-proxy's listener, which writes the head.
      outgoing = made.on('error', () => {}).on('upgrade', upgraded);
      rewrite(made, call, credentials);
    });
    proxy.ws(request, client, Buffer.alloc(0), () => {});
    if (!outgoing) throw new Failure('proxy_internal_error', 'the WebSocket request could not be made');
    // http-proxy's own listeners buffer a refusal without limit, and close the app's socket without a word.
    outgoing.removeAllListeners('response').removeAllListeners('error').on('response', refused);
    outgoing.on('error', (error) => reject(toFailure(error, origin, true)));
    // This connection carries no second request, and the head is written afresh, so lenience can confuse nothing.
    Object.assign(outgoing, { insecureHTTPParser: true, maxHeaderSize: inbound.current().config.limits.maxHeaders });
  });
}

/** By the clock, since a socket's idle timer starts again with each 102 or each byte of a head. */
function limitWait({ policy, origin }: Route, spentMs: number, cancel: AbortController, clock: Clock): Timer {
  const { attempt, total } = policy.timeouts;
  const limit = Math.max(1, Math.min(attempt, Math.round(total - spentMs)));
  const settings = limit < attempt ? 'timeouts.total and timeouts.attempt' : 'timeouts.attempt';
  const message = `${origin} did not accept or refuse the WebSocket within ${limit}ms; raise ${settings} to wait longer`;
  return clock.after(limit, () => cancel.abort(new Failure('http_response_timeout', message, { sent: true })));
}

async function prepare(credentials: Credentials, deadline: number, signal: AbortSignal): Promise<void> {
  while (!credentials.prepare()) {
    await new Promise<void>((resolve, reject) => {
      credentials.wait(deadline, (failure) => (failure ? reject(failure) : resolve()));
      signal.addEventListener('abort', () => {
        credentials.cancel();
        reject(signal.reason);
      });
    });
  }
}

/** One attempt, through the same dialer as any call. It counts as a call until the receiver has answered. */
export async function handleWebSocket(
  request: IncomingMessage,
  client: Socket,
  { head, refusal, base }: Admission,
  limits: Config['limits'],
  inbound: Inbound,
): Promise<void> {
  const { clock, budget, inFlight, observer } = inbound;
  const call = callFromApp(head, NO_BODY, undefined);
  const { route } = call;
  let attempts = 0;
  const startedAt = clock.now();
  const cancel = new AbortController();
  const stop = (reason: Failure): void => {
    if (client.writable) closeWithError(client, reason, route.policy.idHeader, call.retryId, attempts);
    cancel.abort(reason);
  };
  const work: Work = { busy: true, stop };
  const hangUp = (): void => void client.destroy();
  let timer: Timer | undefined;
  let status: number;
  let outcome: Outcome;
  let failure: Failure | undefined;
  const link = inFlight.add(work);
  try {
    const reading = inbound.pauses.catchUp?.();
    if (reading) await reading;
    const share =
      refusal ??
      inbound.pauses.refusal(route, call.path) ??
      (client.destroyed ? HUNG_UP : undefined) ??
      inFlight.closed ??
      budget.admit(route.origin, limits, headBytes(request.rawHeaders, request.url));
    if (share instanceof Failure) throw share;
    client.once('close', () => {
      share.release();
      cancel.abort(HUNG_UP);
    });
    client.once('end', hangUp);
    attempts = 1;
    const credentials = Credentials.of(call, inbound.tokens, clock);
    if (credentials) await prepare(credentials, startedAt + route.policy.timeouts.total, cancel.signal);
    const receiver = await call.pools.dialer.dial(route, route.secure, cancel);
    timer = limitWait(route, clock.now() - startedAt, cancel, clock);
    status = await relay(request, client, receiver, call, credentials, base, cancel.signal, inbound);
    // The app's next handshake then gets a new token.
    if (status === 401) credentials?.renew();
    outcome = status === 101 ? 'delivered' : 'rejected';
  } catch (error) {
    failure = toFailure(error, route.origin, false);
    status = failure.status;
    outcome = outcomeOf(failure);
    stop(failure);
  }
  clock.cancel(timer);
  client.off('end', hangUp);
  inFlight.delete(link);
  const ms = clock.now() - startedAt;
  if (attempts > 0)
    observer.attempted(call, { number: 1, result: failure?.code ?? status, failure, ms, spanId: undefined });
  observer.ended(call, { ...unsent(call, outcome), attempts }, status, failure, ms);
}

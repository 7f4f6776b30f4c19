import type { Socket } from 'node:net';
import type { Config } from '../../config/load.ts';
import type { Policy } from '../../config/policy/policy.ts';
import type { Route } from '../../config/policy/router.ts';
import type { Generation } from '../../pipeline/generation.ts';
import { Failure } from '../../wire/failure.ts';
import type { Inbound } from '../context.ts';
import { closeWith } from '../errors.ts';
import type { Work } from '../in-flight.ts';

/** A tunnel or WebSocket that carries nothing for this long is closed. */
export const IDLE_TUNNEL_MS = 3_600_000;
/** Fatal TLS alerts (RFC 8446 section 6): all that can be said to a client that has begun a handshake. */
const ACCESS_DENIED = Buffer.from('15030300020231', 'hex');
const INTERNAL_ERROR = Buffer.from('15030300020250', 'hex');

function needsContent({ tls: { parts }, signing, oauth2, explicit, credentials }: Policy): string | undefined {
  if (parts.trustPolicy === 'CERTLIST') return 'CERTLIST';
  if (parts.pins.length > 0) return 'tls.pins';
  if (parts.identity) return 'tls.client';
  if (signing) return 'signing';
  if (oauth2) return 'auth.oauth2';
  if (explicit) return 'explicit';
  return credentials.length > 0 ? 'headers' : undefined;
}

/** A tunnel hides the path, so the pause of a URL does not apply, and that of any of the host's destinations does. */
export function pauseOf(routes: readonly Route[], { pauses }: Inbound): Failure | undefined {
  for (const route of routes) {
    const refusal = pauses.refusal(route);
    if (refusal) return refusal;
  }
  return undefined;
}

/** A tunnel hides the path, so every destination that the host could fall under has to allow it. */
export function tunnelRefusal(routes: readonly Route[], { proxy }: Config): Failure | undefined {
  for (const { policy, origin, refusal } of routes) {
    if (refusal) return refusal;
    const detour = policy.via?.key !== routes.at(-1)?.policy.via?.key;
    const setting = needsContent(policy) ?? (detour ? 'a via of its own for some paths' : undefined);
    if (setting === undefined) continue;
    const [fix, key] = proxy.intercept
      ? ['set tls.intercept: true for it', 'tls.intercept']
      : [policy.intercept ? 'set proxy.intercept' : 'set proxy.intercept and tls.intercept: true', 'proxy.intercept'];
    const message = `destination "${policy.name}" has ${setting}, which an opaque tunnel to ${origin} could not apply; ${fix}, or call it with an http:// URL`;
    return new Failure('http_request_denied', message, { details: { setting: key } });
  }
  return undefined;
}

export function alertFor(failure: Failure): Buffer {
  return failure.status < 500 ? ACCESS_DENIED : INTERNAL_ERROR;
}

/**
 * Joins the app's TLS connection to the receiver's port, unread. Rejects with a `Failure` if it can't. `head` is the
 * `headBytes` of its `CONNECT`, if it had one.
 */
export async function openTunnel(
  client: Socket,
  routes: readonly Route[],
  { config, pools }: Generation,
  inbound: Inbound,
  head = 0,
): Promise<void> {
  const { budget, clock, inFlight, observer } = inbound;
  const route = routes.at(-1) as Route;
  await inbound.pauses.catchUp?.();
  if (client.destroyed) return;
  const share =
    tunnelRefusal(routes, config) ??
    pauseOf(routes, inbound) ??
    inFlight.closed ??
    budget.admit(route.origin, config.limits, head);
  if (share instanceof Failure) throw share;
  // Its calls can't be seen, so it counts as busy while the app has had the last word, for as long as an attempt may take.
  let askedAt: number | undefined = clock.now();
  const work: Work = {
    get busy(): boolean {
      return askedAt !== undefined && clock.now() - askedAt < route.policy.timeouts.attempt;
    },
    stop: () => client.destroy(),
  };
  const cancel = new AbortController();
  const link = inFlight.add(work);
  client.once('close', () => {
    share.release();
    inFlight.delete(link);
    cancel.abort();
  });
  const receiver = await pools.dialer.dial(route, false, cancel);
  const chosen = routes.some(({ policy }) => !policy.intercept);
  observer.tunnelled(route, chosen ? 'chosen' : config.proxy.intercept ? 'protocol' : 'no CA');
  const join = (from: Socket, to: Socket): void => {
    from.on('data', () => {
      // When the app speaks after an answer, that is its next call. One that is under way is left to finish.
      if (from === client && askedAt === undefined && pauseOf(routes, inbound)) receiver.destroy();
      askedAt = from === client ? clock.now() : undefined;
      inFlight.touch();
    });
    from.once('close', () => closeWith(to, Buffer.alloc(0)));
    from.pipe(to);
  };
  join(client, receiver);
  join(receiver, client);
  client.setTimeout(IDLE_TUNNEL_MS, () => client.destroy());
  if (client.destroyed) receiver.destroy();
}

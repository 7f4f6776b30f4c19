import { X509Certificate } from 'node:crypto';
import { once } from 'node:events';
import { isIP, type Socket } from 'node:net';
import { connect, type SecureContext, type TLSSocket } from 'node:tls';
import { pinOf } from '../../tls/profile.ts';
import { Failure } from '../../wire/failure.ts';
import { chainFault, chainOf, type Peer } from './chain.ts';
import { HTTP1, type Offer } from './offers.ts';

/** Shakes hands but judges nothing: nothing may be written until `distrust` has passed the socket. */
export async function handshake(
  socket: Socket,
  { host, tls }: Peer,
  session: Buffer | undefined,
  signal: AbortSignal,
  offer: Offer = HTTP1,
): Promise<TLSSocket> {
  let secureContext: SecureContext;
  try {
    // The first use reads the system's roots, for which there may be no descriptor left.
    secureContext = offer.dhe ? tls.context : tls.contextWithoutDhe;
  } catch (error) {
    socket.destroy();
    throw error;
  }
  const secure = connect({
    socket,
    host,
    // RFC 6066 section 3 allows no address in SNI.
    servername: isIP(host) ? undefined : host,
    secureContext,
    session,
    ALPNProtocols: [...offer.protocols],
    // Node still verifies the chain and the name. Judging its result here lets a refusal say what to change.
    rejectUnauthorized: false,
  });
  // Node leaves a socket open after a late alert, as when TLS 1.3 refuses a client certificate, and the close that
  // follows would hide the cause.
  secure.on('error', (error) => secure.destroy(error));
  try {
    await once(secure, 'secureConnect', { signal });
    return secure;
  } catch (error) {
    secure.destroy();
    throw signal.aborted ? signal.reason : error;
  }
}

/** Whether the peer hangs up within `ms`, before it has been sent anything. Rejects if it sends an alert. */
export async function hangsUpWithin(socket: TLSSocket, ms: number, signal: AbortSignal): Promise<boolean> {
  // This waits for the network, so its timer is a real one.
  const waited = new AbortController();
  const timer = setTimeout(() => setImmediate(() => waited.abort()), ms);
  try {
    await once(socket, 'end', { signal: AbortSignal.any([signal, waited.signal]) });
    return true;
  } catch (error) {
    if (waited.signal.aborted) return false;
    if (!signal.aborted && (error as NodeJS.ErrnoException).code === 'ECONNRESET') return true;
    socket.destroy();
    throw signal.aborted ? signal.reason : error;
  } finally {
    clearTimeout(timer);
  }
}

/** Why the peer at the other end must not be sent anything, if there is a reason. */
export function distrust(socket: TLSSocket, peer: Peer): Failure | undefined {
  const { trustPolicy, pins } = peer.tls.parts;
  const refuse = (fault: string, cause: string): Failure =>
    new Failure('tls_certificate_error', `the certificate of ${peer.name} ${fault}`, {
      details: { cause, trust_policy: trustPolicy },
    });
  if (trustPolicy !== 'ALL' && !socket.authorized) {
    const code = String(socket.authorizationError);
    return refuse(chainFault(code, chainOf(socket), peer), code);
  }
  if (pins.length === 0) return undefined;
  const { raw } = socket.getPeerCertificate();
  const pin = raw ? pinOf(new X509Certificate(raw)) : 'none';
  if (pins.includes(pin)) return undefined;
  return refuse(
    `has the key ${pin}, which is not in tls.pins; add it there if the receiver has changed its key`,
    'PIN_MISMATCH',
  );
}

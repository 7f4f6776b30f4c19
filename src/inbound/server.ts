import { createServer, IncomingMessage, METHODS, type Server, type ServerResponse } from 'node:http';
import type { Socket } from 'node:net';
import type { Duplex } from 'node:stream';
import { asFailure, Failure } from '../wire/failure.ts';
import { splitUserinfo } from '../wire/url.ts';
import { admit, idOfUnrouted } from './admit.ts';
import { unroutable } from './capture/captured.ts';
import { handleConnect } from './connect/connect.ts';
import type { Inbound } from './context.ts';
import { closeWithError } from './errors.ts';
import { TLS_HANDSHAKE } from './first-bytes.ts';
import { Exchange } from './http/exchange.ts';
import { HalfClose } from './http/half-close.ts';
import { Reply } from './http/reply.ts';
import { type ParseError, readRawTargets } from './raw-targets.ts';
import type { Serve, WayIn } from './target.ts';

const HEAD_TIMEOUT_MS = 30_000;
/** Longer than common clients keep an idle connection, so that it is they who close it and no call races the close. */
const KEEP_ALIVE_MS = 620_000;
const SPARE_CONNECTIONS = 10_000;
const OTHER_PROTOCOL = new Set([
  'HPE_INVALID_METHOD',
  'HPE_INVALID_CONSTANT',
  'HPE_INVALID_VERSION',
  'HPE_PAUSED_H2_UPGRADE',
]);
const SOCKS_VERSIONS: readonly unknown[] = [4, 5];
const GO_AROUND = 'call that host through a tunnel or without Postern';
const REQUEST_LINE = /^([\w-]{1,32}) \S+ HTTP\/1\.[01]\r/;

/**
 * Node takes every request that offers an upgrade away from the normal path, body and all. Java's client offers h2c on
 * each plain POST, so only `CONNECT` and WebSockets may count. Node 24 has an option for this; Node 20 does not.
 */
class ProxyRequest extends IncomingMessage {
  declare offersUpgrade: boolean | null;

  get upgrade(): boolean {
    if (!this.offersUpgrade) return false;
    return this.method === 'CONNECT' || (this.method === 'GET' && this.headers.upgrade?.toLowerCase() === 'websocket');
  }

  set upgrade(offered: boolean | null) {
    this.offersUpgrade = offered;
  }
}

/**
 * The method of a request line that is sound but for that. Node's parser has a fixed list of methods. Only at the start
 * of a connection is it certain where the method begins: later, a body may run into it, or an earlier read hold part of it.
 */
function unknownMethod({ rawPacket }: ParseError, socket: Duplex): string | undefined {
  if (!rawPacket || (socket as Socket).bytesRead !== rawPacket.length) return undefined;
  const method = REQUEST_LINE.exec(rawPacket.toString('latin1'))?.[1];
  return method === undefined || METHODS.includes(method) ? undefined : method;
}

function hintFor({ code, rawPacket }: ParseError): string {
  if (code === 'HPE_INVALID_METHOD' && rawPacket?.[0] === TLS_HANDSHAKE)
    return "Postern's own address must start with http://, not https://";
  if (code === 'HPE_INVALID_METHOD' && SOCKS_VERSIONS.includes(rawPacket?.[0]))
    return "Postern's own address must start with http://, since it does not speak SOCKS";
  if (code === 'HPE_PAUSED_H2_UPGRADE') return `this is HTTP/2, so have the client use HTTP/1.1, or ${GO_AROUND}`;
  if (code === 'HPE_INVALID_METHOD')
    return `correct the client, or if it needs a method that is not standard, ${GO_AROUND}`;
  return code === 'HPE_INVALID_URL' ? 'percent-encode that character' : 'correct the client';
}

function parseFailure(
  error: ParseError,
  socket: Duplex,
  maxHeaders: number,
  wayIn: WayIn | undefined,
): Failure | undefined {
  const { code, reason } = error;
  if (code === 'HPE_HEADER_OVERFLOW') {
    return new Failure(
      'http_request_error',
      `the request's head is larger than ${maxHeaders} bytes; send less, or raise limits.maxHeaders`,
      { status: 431 },
    );
  }
  if (code === 'ERR_HTTP_REQUEST_TIMEOUT') {
    return new Failure(
      'http_request_error',
      `the request's head did not arrive within ${HEAD_TIMEOUT_MS}ms; send it whole`,
      { status: 408 },
    );
  }
  if (!code?.startsWith('HPE_') || code === 'HPE_INVALID_EOF_STATE') return undefined;
  const method = OTHER_PROTOCOL.has(code) ? unknownMethod(error, socket) : undefined;
  if (method) {
    const fix = METHODS.includes(method.toUpperCase()) ? 'write it in capitals' : `use a standard one, or ${GO_AROUND}`;
    return new Failure('http_request_error', `Postern can't pass on the method ${method}; ${fix}`);
  }
  if (wayIn?.captured && OTHER_PROTOCOL.has(code))
    return unroutable(wayIn.port, 'carries something other than HTTP/1.1');
  return new Failure('http_request_error', `the request is not valid HTTP/1.1 (${reason}); ${hintFor(error)}`);
}

/** The proxy listener. It also serves captured connections and those inside a `CONNECT`, so all share one set of limits. */
export function createProxyServer(inbound: Inbound): { server: Server; serve: Serve } {
  const { limits } = inbound.current().config;
  const connections = new WeakMap<Duplex, WayIn>();
  const halfCloses = new WeakMap<Duplex, HalfClose>();
  const broken = new WeakSet<Duplex>();

  const unrouted = (request: IncomingMessage | undefined, failure: Failure): [Failure, string, string] => {
    const { config } = inbound.current();
    const retryId = idOfUnrouted(request, config);
    inbound.observer.refused(undefined, retryId, failure);
    return [failure, config.defaults.idHeader, retryId];
  };

  const onRequest = (request: IncomingMessage, response: ServerResponse, expectsContinue = false): void => {
    const generation = inbound.current();
    const admission = admit(request, connections.get(request.socket), generation);
    if (admission instanceof Failure) {
      const reply = new Reply(response, inbound.clock);
      response.on('close', () => reply.closed());
      reply.refuse(...unrouted(request, admission));
      return;
    }
    const halfClose = halfCloses.get(request.socket) as HalfClose;
    const exchange = new Exchange(admission.head, response, inbound, halfClose, admission.base);
    exchange.start(request, admission.refusal, generation.config.limits, expectsContinue);
  };

  const server = createServer(
    {
      IncomingMessage: ProxyRequest,
      maxHeaderSize: limits.maxHeaders,
      insecureHTTPParser: false,
      requireHostHeader: false,
      keepAliveTimeout: KEEP_ALIVE_MS,
      // Uploads have limits of their own, per destination.
      requestTimeout: 0,
      connectionsCheckingInterval: 5000,
    },
    onRequest,
  );
  server.headersTimeout = HEAD_TIMEOUT_MS;
  // By default Node drops headers past a count without a word. Their size is bounded anyway.
  server.maxHeadersCount = 0;
  server.maxConnections = limits.maxCalls + SPARE_CONNECTIONS;
  server.on('connection', (socket) => halfCloses.set(socket, new HalfClose(socket, inbound.clock)));
  server.on('checkContinue', (request, response) => onRequest(request, response, true));
  server.on('checkExpectation', onRequest);

  const takeOver = (socket: Socket, head: Buffer): void => {
    socket.on('error', () => socket.destroy());
    if (head.length > 0) socket.unshift(head);
  };

  const serve: Serve = (socket, wayIn) => {
    connections.set(socket, wayIn);
    server.emit('connection', socket);
    socket.resume();
  };

  server.on('connect', (request, socket: Socket, head) => {
    takeOver(socket, head);
    const wayIn = connections.get(socket);
    if (wayIn?.captured) {
      closeWithError(socket, ...unrouted(request, unroutable(wayIn.port, 'is meant for a proxy')));
      return;
    }
    const [userinfo, authority] = splitUserinfo(request.url as string);
    request.url = authority;
    void handleConnect(request, socket, wayIn !== undefined, inbound, (inner, connected) =>
      serve(inner, { ...connected, userinfo }),
    );
  });

  server.on('upgrade', async (request, socket: Socket, head) => {
    takeOver(socket, head);
    const generation = inbound.current();
    const admission = admit(request, connections.get(socket), generation);
    try {
      if (admission instanceof Failure) throw admission;
      const { handleWebSocket } = await import('./websocket/websocket.ts');
      await handleWebSocket(request, socket, admission, generation.config.limits, inbound);
    } catch (error) {
      const failure = asFailure(error);
      closeWithError(socket, ...unrouted(request, failure));
    }
  });

  const readAgain = readRawTargets(server, limits.maxHeaders);
  server.on('clientError', (error, socket) => {
    if (!broken.has(socket) && readAgain(error, socket)) return;
    const failure = parseFailure(error, socket, limits.maxHeaders, connections.get(socket));
    if (!failure) socket.destroy();
    // The parser reports again for each later read.
    if (!failure || broken.has(socket)) return;
    broken.add(socket);
    const last = inbound.inFlight.work
      .values()
      .findLast((work): work is Exchange => work instanceof Exchange && work.response.req.socket === socket);
    if (last?.uploading) last.stop(failure);
    // A well-formed call that came first on this connection is still owed its answer.
    else if (last) last.response.once('close', () => closeWithError(socket, ...unrouted(undefined, failure)));
    else closeWithError(socket, ...unrouted(undefined, failure));
  });
  return { server, serve };
}

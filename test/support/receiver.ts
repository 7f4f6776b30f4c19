import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { createServer } from 'node:net';
import { defaultPki, type Issued } from './certs.ts';
import { onCleanup } from './cleanup.ts';

export interface Received {
  method: string;
  url: string;
  headers: http.IncomingHttpHeaders;
  rawHeaders: string[];
  body: Buffer;
  at: number;
  socket: import('node:tls').TLSSocket;
  /** The port that was called, which a closed socket no longer tells. */
  port: number;
}

/** A status; a whole response; a fault; or a function that returns one of those, or answers by itself. */
export type Step =
  | number
  | { status: number; headers?: Record<string, string> | string[]; body?: string | Buffer }
  | 'reset'
  | 'hang'
  | ((request: Received, response: http.ServerResponse) => Step | undefined | Promise<Step | undefined>);

interface Options {
  identity?: Issued;
  tls?: https.ServerOptions | false;
  host?: string;
  port?: number;
}

async function play(step: Step | undefined, request: Received, response: http.ServerResponse) {
  if (typeof step === 'function') return play(await step(request, response), request, response);
  if (step === 'reset') request.socket.destroy();
  else if (typeof step === 'number') response.writeHead(step).end(`status ${step}`);
  else if (typeof step === 'object') response.writeHead(step.status, step.headers).end(step.body);
}

/** A step that answers nothing until `release` says what. */
export function heldStep() {
  let release: (step: Step) => void;
  const held = new Promise<Step>((resolve) => {
    release = resolve;
  });
  return { step: () => held, release };
}

/** A TLS receiver on loopback that answers request n with step n of `script`; the last step repeats. */
export async function startReceiver(script: Step[] = [200], options: Options = {}) {
  const { chain, key } = options.identity ?? (await defaultPki()).leaf;
  const settings = { maxHeaderSize: 256 * 1024, keepAliveTimeout: 60_000 };
  const server =
    options.tls === false
      ? http.createServer(settings)
      : https.createServer({ ...settings, cert: chain, key, ...options.tls });
  const sockets = new Set<import('node:net').Socket>();
  const receiver = {
    server,
    script,
    requests: [] as Received[],
    connections: 0,
    sockets,
    port: 0,
    /** The cleartext URL that an app would call. */
    url: (path = '/hook', host = 'hooks.test') => `http://${host}:${receiver.port}${path}`,
    async close() {
      for (const socket of sockets) socket.destroy();
      await new Promise((resolve) => server.close(resolve));
    },
  };
  server.on('connection', (socket) => {
    receiver.connections++;
    sockets.add(socket);
    socket.on('close', () => sockets.delete(socket));
  });
  server.on('request', (message, response) => {
    const chunks = [];
    message.on('data', (chunk) => chunks.push(chunk));
    message.on('end', () => {
      const { method, url, headers, rawHeaders, socket } = message;
      const [body, port] = [Buffer.concat(chunks), socket.localPort];
      const request = { method, url, headers, rawHeaders, socket, port, body, at: Date.now() };
      const index = receiver.requests.push(request) - 1;
      play(receiver.script[Math.min(index, receiver.script.length - 1)], request, response);
    });
  });
  await once(server.listen(options.port ?? 0, options.host ?? '127.0.0.1'), 'listening');
  receiver.port = server.address().port;
  onCleanup(receiver.close);
  return receiver;
}

/** A loopback port that nothing listens on. It is below those that the system hands out, so no other test is given it meanwhile. */
export async function freePort() {
  for (;;) {
    const port = randomInt(10_000, 32_000);
    const server = createServer().listen(port, '127.0.0.1');
    const [free] = await Promise.allSettled([once(server, 'listening')]);
    await new Promise((resolve) => server.close(resolve));
    if (free.status === 'fulfilled') return port;
    if (free.reason.code !== 'EADDRINUSE') throw free.reason;
  }
}

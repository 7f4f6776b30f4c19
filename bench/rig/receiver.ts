/** A receiver in the harness's own process, for runs that decide each request's fate. */
import { once } from 'node:events';
import type { IncomingMessage, ServerResponse } from 'node:http';
import https from 'node:https';
import type { Duplex } from 'node:stream';
import { defaultPki } from '../../test/support/certs.ts';
import { onCleanup } from '../../test/support/cleanup.ts';
import { sparePort } from './processes.ts';

export interface ScriptedReceiver {
  readonly port: number;
  readonly server: https.Server;
  /** Drops every connection and refuses new ones, as a crashed server does. */
  stop(): void;
  start(): Promise<void>;
}

/** TLS 1.3. `handle` gets each request once its body has arrived, with that body's length and first KiB. */
export async function startScriptedReceiver(
  handle: (request: IncomingMessage, response: ServerResponse, bytes: number, start: string) => void,
): Promise<ScriptedReceiver> {
  const [{ leaf }, port] = [await defaultPki(), await sparePort()];
  const server = https.createServer({ cert: leaf.chain, key: leaf.key, minVersion: 'TLSv1.3' }, (request, response) => {
    let [bytes, start] = [0, ''];
    request.on('data', (chunk) => {
      if (bytes < 1024) start += chunk.toString('latin1', 0, 1024 - bytes);
      bytes += chunk.length;
    });
    request.on('end', () => handle(request, response, bytes, start));
  });
  // Closing an idle connection would be a fault that nobody scripted.
  server.keepAliveTimeout = 0;
  const sockets = new Set<Duplex>();
  server.on('connection', (socket) => sockets.add(socket.once('close', () => sockets.delete(socket))));

  const start = async (): Promise<void> => {
    await once(server.listen({ port, host: '127.0.0.1', backlog: 4096 }), 'listening');
  };
  const stop = (): void => {
    server.close();
    for (const socket of sockets) socket.destroy();
  };
  await start();
  onCleanup(stop);
  return { port, server, start, stop };
}

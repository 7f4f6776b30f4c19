/** The ways in which the app reaches Postern, each as an agent. */
import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import tls from 'node:tls';
import { keepAliveAgent } from '../rig/calls.ts';
import { CAPTURED_ADDRESS } from '../rig/capture.ts';

export interface Way {
  /** By default, the app calls the proxy's port with a `Host` header. */
  readonly by?: 'capture' | 'connect';
  /** Whose certificate the app accepts, and so where its TLS must end. */
  readonly tls?: 'postern' | 'receiver';
  /** Whether it keeps the connection for another call. */
  readonly keep?: boolean;
}

export interface Doors {
  readonly proxyPort: number;
  readonly cas: Record<NonNullable<Way['tls']>, string>;
}

async function connectThrough(proxyPort: number, authority: string): Promise<net.Socket> {
  const request = http.request({
    host: '127.0.0.1',
    port: proxyPort,
    method: 'CONNECT',
    path: authority,
    agent: false,
  });
  const [{ statusCode }, socket] = await once(request.end(), 'connect');
  if (statusCode === 200) return socket;
  socket.destroy();
  throw new Error(`CONNECT got ${statusCode}`);
}

export function agentFor(way: Way, host: string, port: number, { proxyPort, cas }: Doors): http.Agent {
  const agent = way.keep ? keepAliveAgent() : new http.Agent();
  const secureContext = way.tls && tls.createSecureContext({ ca: cas[way.tls] });
  const open = async (): Promise<net.Socket> => {
    const socket =
      way.by === 'connect' ? await connectThrough(proxyPort, `${host}:${port}`) : net.connect(port, CAPTURED_ADDRESS);
    return secureContext ? tls.connect({ socket, servername: host, secureContext }) : socket;
  };
  const createConnection = (_: unknown, done: (error: Error | null, socket?: net.Socket) => void): void =>
    void open().then((socket) => done(null, socket), done);
  return Object.assign(agent, { createConnection });
}

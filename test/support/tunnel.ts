import { once } from 'node:events';
import http from 'node:http';
import tls from 'node:tls';
import { onCleanup } from './cleanup.ts';
import { type CallOptions, request } from './client.ts';

/** Sends CONNECT. On a refusal, `json` is the error that came with it. */
export async function connect(port: number, authority: string, headers = {}) {
  const outgoing = http
    .request({ host: '127.0.0.1', port, method: 'CONNECT', path: authority, headers, agent: false })
    .end();
  const [response, socket, head] = await once(outgoing, 'connect');
  socket.on('error', () => {});
  onCleanup(() => socket.destroy());
  const json =
    response.statusCode === 200 ? undefined : JSON.parse(Buffer.concat([head, ...(await socket.toArray())]).toString());
  return { status: response.statusCode, headers: response.headers, socket, json };
}

/** CONNECT, then a TLS handshake that trusts only `ca`. */
export async function connectTls(port: number, authority: string, ca: string, headers = {}) {
  const { socket } = await connect(port, authority, headers);
  const host = authority.replace(/:\d+$/, '');
  const secure = tls.connect({ socket, ca, host, servername: /^[\d.]+$/.test(host) ? undefined : host });
  await once(secure, 'secureConnect');
  return secure;
}

/** One request on a socket that is already open, which stays open. */
export function callOn(socket, host: string, path = '/hook', options: CallOptions = {}) {
  const agent = Object.assign(new http.Agent({ keepAlive: true }), { createConnection: () => socket });
  return request(0, path, { ...options, agent, headers: { Host: host, ...options.headers } });
}

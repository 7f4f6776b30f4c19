import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { onCleanup } from './cleanup.ts';

export interface CallOptions extends Omit<http.RequestOptions, 'headers'> {
  headers?: Record<string, string> | string[];
  body?: string | Buffer;
}

/** One request to a loopback port. An absolute `target` makes it the proxy form. POST unless told otherwise. */
export async function request(port: number, target: string, { body, headers = {}, ...options }: CallOptions = {}) {
  const list = Array.isArray(headers) ? [...headers] : Object.entries(headers).flat();
  const has = (name) => list.some((text, index) => index % 2 === 0 && text.toLowerCase() === name);
  if (!has('host')) list.unshift('Host', /^\w+:\/\/([^/?]*)/.exec(target)?.[1] ?? `127.0.0.1:${port}`);
  if (!has('transfer-encoding')) list.push('Content-Length', String(Buffer.byteLength(body ?? '')));
  const agent = options.createConnection ? undefined : false;
  const outgoing = http.request({
    host: '127.0.0.1',
    port,
    path: target,
    method: 'POST',
    agent,
    ...options,
    headers: list,
  });
  outgoing.end(typeof body === 'string' ? Buffer.from(body) : body);
  const [response] = await once(outgoing, 'response');
  // A refusal can arrive while the body is still being written.
  outgoing.on('error', () => {});
  const bytes = Buffer.concat(await response.toArray());
  return {
    status: response.statusCode,
    statusText: response.statusMessage,
    headers: response.headers,
    rawHeaders: response.rawHeaders,
    rawTrailers: response.rawTrailers,
    body: bytes,
    get text() {
      return bytes.toString();
    },
    get json() {
      return JSON.parse(bytes.toString());
    },
  };
}

/** A bare connection for literal wire bytes. `text` is all that has come back, one character a byte. */
export async function openWire(port: number) {
  const socket = net.connect(port, '127.0.0.1');
  const wire = { socket, text: '', closed: false, write: (text: string) => socket.write(text, 'latin1') };
  socket.on('data', (chunk) => {
    wire.text += chunk.toString('latin1');
  });
  socket.on('close', () => {
    wire.closed = true;
  });
  socket.on('error', () => {});
  onCleanup(() => socket.destroy());
  await once(socket, 'connect');
  return wire;
}

/** The samples of a metrics page. `sum` adds up those of one name whose labels include `labels`. */
export function parseMetrics(text: string) {
  const samples = [...text.matchAll(/^([a-z]\w*)(?:\{(.*)\})? (\S+)$/gm)].map(([, name, labels = '', value]) => ({
    name,
    labels: Object.fromEntries([...labels.matchAll(/(\w+)="((?:[^"\\]|\\.)*)"/g)].map((match) => match.slice(1))),
    value: Number(value),
  }));
  const select = (name: string, labels = {}) =>
    samples.filter(
      (sample) =>
        sample.name === `postern_${name}` &&
        Object.entries(labels).every(([key, value]) => sample.labels[key] === value),
    );
  const sum = (name: string, labels = {}) => select(name, labels).reduce((total, { value }) => total + value, 0);
  return { text, samples, select, sum };
}

/** Late enough not to be taken for a client that only shuts its sending side with its request. */
export function hangUp(controller: AbortController) {
  setTimeout(() => controller.abort(), 300);
}

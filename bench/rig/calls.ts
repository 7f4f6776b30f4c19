/** The app, for harnesses that need each call's own result. */
import http from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { onCleanup } from '../../test/support/cleanup.ts';

export const BODY = Buffer.alloc(1024, 'x');

export interface Reply {
  /** 0 if no whole response came; `text` then says why. */
  readonly status: number;
  readonly headers: http.IncomingHttpHeaders;
  readonly text: string;
  readonly ms: number;
}

/** It opens a connection whenever none is free, so a slow call never delays the next. */
export function keepAliveAgent(): http.Agent {
  // The timeout closes only idle connections, before any proxy would, so that no call races with a proxy's close.
  const agent = new http.Agent({ keepAlive: true, timeout: 4000 });
  onCleanup(() => agent.destroy());
  return agent;
}

/** POSTs to a loopback port: 1 KiB, or whatever `send` does. It never rejects. */
export function post(
  agent: http.Agent,
  port: number,
  path: string,
  headers: http.OutgoingHttpHeaders,
  send: (request: http.ClientRequest) => void = (request) => request.end(BODY),
): Promise<Reply> {
  return new Promise((resolve) => {
    const start = performance.now();
    const failed = ({ message }: Error): void =>
      resolve({ status: 0, headers: {}, text: message, ms: performance.now() - start });
    const options = { agent, protocol: agent.protocol, host: '127.0.0.1', port, method: 'POST', path, headers };
    const request = http.request(options, (response) => {
      let text = '';
      response.on('error', failed).on('data', (chunk) => {
        text += chunk;
      });
      response.on('end', () =>
        resolve({ status: response.statusCode ?? 0, headers: response.headers, text, ms: performance.now() - start }),
      );
    });
    send(request.on('error', failed));
  });
}

/** The code of an error that Postern made itself. */
export function errorCode({ headers, text }: Reply): string | undefined {
  return headers['proxy-status'] ? JSON.parse(text).error.code : undefined;
}

/** Open loop: calls start on the clock, whatever became of those before. Resolves once the last has started. */
export async function pace<T>(perSecond: number, seconds: number, start: (index: number) => T): Promise<T[]> {
  const begin = performance.now();
  const started: T[] = [];
  for (let index = 0; index < perSecond * seconds; index++) {
    const early = begin + (index * 1000) / perSecond - performance.now();
    if (early > 0) await sleep(Math.ceil(early));
    started.push(start(index));
  }
  const late = (performance.now() - begin) / 1000 - seconds;
  if (late > 0.5 + seconds / 20) throw new Error(`the load fell ${late.toFixed(1)} s behind; is the machine busy?`);
  return started;
}

export function assertDelivered(replies: readonly Reply[]): void {
  const failed = replies.filter(({ status }) => status !== 200);
  if (failed[0])
    throw new Error(
      `${failed.length} of ${replies.length} calls failed, the first with ${failed[0].status} ${failed[0].text}`,
    );
}

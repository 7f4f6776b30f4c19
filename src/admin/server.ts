import { randomUUID } from 'node:crypto';
import http from 'node:http';
import type { Logger } from 'pino';
import { sameSecret } from '../base/secret.ts';
import type { createQueue } from '../queue/queue.ts';
import { BadOption } from '../queue/records/filter.ts';
import { messageOf } from '../wire/failure.ts';
import { readOptions } from './options.ts';
import { SHELL } from './page/files.ts';
import { Refusal } from './refusal.ts';
import { ROUTES } from './routes.ts';

export interface AdminOptions {
  readonly queue: Pick<ReturnType<typeof createQueue>, 'records'>;
  /** Read on every request, so that it can rotate. */
  readonly token: () => string;
  readonly log: Logger;
}

const HEADERS = {
  // With Trusted Types required and no policy allowed, the browser refuses to turn any string into markup.
  'Content-Security-Policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; base-uri 'none'; " +
    "form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'",
  'X-Content-Type-Options': 'nosniff',
  'Referrer-Policy': 'no-referrer',
  'Cache-Control': 'no-store',
};

function send(response: http.ServerResponse, status: number, type: string, text: string, headers = {}): void {
  const content = { 'Content-Type': `${type}; charset=utf-8`, 'Content-Length': Buffer.byteLength(text) };
  response.writeHead(status, { ...HEADERS, ...content, ...headers }).end(text);
}

function authorize(request: http.IncomingMessage, expected: string): void {
  const given = /^Bearer +(.+)$/i.exec(request.headers.authorization ?? '')?.[1];
  if (given !== undefined && sameSecret(given, expected)) return;
  throw new Refusal(401, 'unauthorized', 'send the value of admin.token as "Authorization: Bearer TOKEN"', {
    'WWW-Authenticate': 'Bearer realm="postern"',
  });
}

async function serve(
  { queue, token, log }: AdminOptions,
  request: http.IncomingMessage,
  response: http.ServerResponse,
): Promise<void> {
  const [, path = '', query = ''] = /^([^?]*)\??(.*)$/s.exec(request.url ?? '') ?? [];
  const method = request.method === 'HEAD' ? 'GET' : request.method;
  const file = SHELL.get(path);
  if (file && method === 'GET') return send(response, 200, ...file);

  authorize(request, token());
  const routes = ROUTES.filter((route) => route.path.test(path));
  const route = routes.find((candidate) => candidate.method === method);
  if (routes.length === 0) throw new Refusal(404, 'not_found', 'no such path; the API is under /v1/deliveries');
  if (!route) {
    const allowed = routes.map((other) => other.method).join(', ');
    throw new Refusal(405, 'method_not_allowed', `this path takes ${allowed}`, { Allow: allowed });
  }
  const body = await route.handle({
    records: queue.records,
    id: route.path.exec(path)?.[1] ?? '',
    options: await readOptions(request, query, route.options),
    audit: (fields, message) => log.info(fields, message),
  });
  if (body) send(response, 200, 'application/json', JSON.stringify(body));
  else response.writeHead(204, HEADERS).end();
}

function refusalFor(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  if (error instanceof BadOption) return new Refusal(400, 'http_request_error', error.message);
  return new Refusal(503, 'store_unavailable', messageOf(error), { 'Retry-After': '1' });
}

/** The deliveries API and its page. It is not yet listening. */
export function createAdminServer(options: AdminOptions): http.Server {
  const server = http.createServer({ headersTimeout: 10_000, requestTimeout: 15_000 }, (request, response) => {
    serve(options, request, response).catch((error) => {
      const { status, code, message, headers } = refusalFor(error);
      const body = { error: { code, message, retry_id: randomUUID(), details: {} } };
      send(response, status, 'application/json', JSON.stringify(body), headers);
    });
  });
  server.maxConnections = 256;
  return server;
}

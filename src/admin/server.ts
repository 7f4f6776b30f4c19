import { randomUUID } from 'node:crypto';
import http from 'node:http';
import { unescape as percentDecoded } from 'node:querystring';
import type { Logger } from '../base/logger.ts';
import type { AdminToken } from '../config/policy/admin-tokens.ts';
import { answerIfHalfClosed } from '../inbound/http/half-close.ts';
import { BadOption, readValues } from '../queue/records/options.ts';
import { messageOf } from '../wire/failure.ts';
import { requireAccess, tokenOf } from './access.ts';
import type { ErrorBody } from './answers.ts';
import { type Route, type Sources, statusOf } from './api/route.ts';
import { bad, HttpError } from './http-error.ts';
import { readOptions } from './options.ts';
import { pageFile } from './page-files.ts';
import { ROUTES } from './routes.ts';

export interface AdminOptions extends Sources {
  /** Read on every request, so that they can rotate. */
  readonly tokens: () => readonly AdminToken[];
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
  response.writeHead(status, { ...content, ...headers }).end(text);
}

function notAllowed(routes: readonly Route[]): HttpError {
  const allowed = routes.map(({ method }) => method).join(', ');
  return new HttpError(405, 'method_not_allowed', `this path takes ${allowed}`, { Allow: allowed });
}

/** What stands for the route's `{id}`, if it has one and `path` fits. */
function idIn(path: string, route: Route): string | undefined {
  const [before = '', after] = route.path.split('{id}');
  if (after === undefined || !path.startsWith(before) || !path.endsWith(after)) return undefined;
  const id = path.slice(before.length, path.length - after.length);
  return id === '' || id.includes('/') ? undefined : id;
}

async function answer(
  { tokens, log, ...sources }: AdminOptions,
  route: Route,
  { path, query }: { path: string; query: string },
  request: http.IncomingMessage,
  response: http.ServerResponse,
): Promise<void> {
  const { options: shape = {}, accessWith = {} } = route;
  if (!route.answer.lines) answerIfHalfClosed(response);
  const texts = await readOptions(request, query, Object.keys(shape));
  // The tokens may have changed while the body was being read.
  const token = tokenOf(request, tokens());
  requireAccess(token, route.access);
  const options = readValues(shape, texts, Date.now());
  for (const [name, access] of Object.entries(accessWith)) if (options[name]) requireAccess(token, access);
  const id = percentDecoded(idIn(path, route) ?? '');
  const audit = (fields: object, message: string): void => log.info({ ...fields, token_name: token.name }, message);
  const body = await route.handle({ ...sources, id, options, texts, token, audit, request, response });
  if (route.answer.json) send(response, statusOf(route.answer), 'application/json', JSON.stringify(body));
  else if (!route.answer.lines) response.writeHead(statusOf(route.answer)).end();
}

async function serve(
  options: AdminOptions,
  request: http.IncomingMessage,
  response: http.ServerResponse,
): Promise<void> {
  const [, path = '', query = ''] = /^([^?]*)\??(.*)$/s.exec(request.url ?? '') ?? [];
  const method = request.method === 'HEAD' ? 'GET' : request.method;
  const file = method === 'GET' ? pageFile(path) : undefined;
  if (file) return send(response, 200, file.type, file.text);

  tokenOf(request, options.tokens());
  const exact = ROUTES.filter((route) => route.path === path && !route.path.includes('{id}'));
  const routes = [...exact, ...ROUTES.filter((route) => idIn(path, route) !== undefined)];
  if (routes.length === 0) throw new HttpError(404, 'not_found', 'no such path; /v1/openapi.json lists them all');
  const route = routes.find((candidate) => candidate.method === method);
  if (!route) throw notAllowed(exact.length > 0 ? exact : routes);
  await answer(options, route, { path, query }, request, response).catch((error) => {
    // The app may give a call any retry id, even "discard". If no delivery has that one, the fault is the method.
    const mistaken = exact.length > 0 && !exact.includes(route) && [400, 404].includes(refusalFor(error).status);
    throw mistaken ? notAllowed(exact) : error;
  });
}

function refusalFor(error: unknown): HttpError {
  if (error instanceof HttpError) return error;
  if (error instanceof BadOption) return bad(error.message);
  return new HttpError(503, 'store_unavailable', messageOf(error), { 'Retry-After': '1' });
}

/** The admin API and its page. It is not yet listening. */
export function createAdminServer(options: AdminOptions): http.Server {
  const server = http.createServer({ headersTimeout: 10_000, requestTimeout: 15_000 }, (request, response) => {
    for (const [name, value] of Object.entries(HEADERS)) response.setHeader(name, value);
    serve(options, request, response).catch((error) => {
      const { status, code, message, headers } = refusalFor(error);
      const body: ErrorBody = { error: { code, message, retry_id: randomUUID(), details: {} } };
      send(response, status, 'application/json', JSON.stringify(body), headers);
    });
  });
  server.maxConnections = 256;
  return server;
}

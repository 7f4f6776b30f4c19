import { createServer, type Server, type ServerResponse } from 'node:http';
import { pipeline } from 'node:stream';
import { answerIfHalfClosed } from '../../inbound/http/half-close.ts';
import { messageOf } from '../../wire/failure.ts';
import type { Stats } from '../stats/stats.ts';
import { type MetricSources, metricsOf } from './definitions.ts';
import type { MetricsPage } from './scrape.ts';

const MAX_CONNECTIONS = 256;
const PATHS = ['/metrics', '/stat', '/healthz', '/readyz'];

function send(response: ServerResponse, status: number, text: string, type = 'text/plain'): void {
  response
    .writeHead(status, { 'Content-Type': `${type}; charset=utf-8`, 'Content-Length': Buffer.byteLength(text) })
    .end(text);
}

/** What is served without a token. Health is Postern's own: a receiver's outage must never restart the pod. */
export function createMetricsServer(stats: Stats, sources: MetricSources, isReady: () => boolean): Server {
  let page: MetricsPage | undefined;
  const scrape = async (response: ServerResponse): Promise<void> => {
    const { MetricsPage } = await import('./scrape.ts');
    page ??= new MetricsPage(metricsOf(stats, sources));
    const pieces = page.scrape();
    response.writeHead(200, { 'Content-Type': page.contentType });
    if (response.req.method === 'HEAD') return void response.end();
    // Not before the head has left, so that requests pipelined on one connection make one scrape at a time.
    // A scrape that breaks off ends its connection, which is all that Prometheus needs to know.
    response.write('', () => pipeline(pieces, response, () => {}));
  };
  const server = createServer({ requestTimeout: 10_000 }, (request, response) => {
    answerIfHalfClosed(response);
    const path = request.url?.split('?')[0] ?? '';
    if (!PATHS.includes(path)) {
      send(response, 404, `not found; this port serves ${PATHS.join(', ')}\n`);
    } else if (request.method !== 'GET' && request.method !== 'HEAD') {
      send(response.setHeader('Allow', 'GET, HEAD'), 405, 'use GET\n');
    } else if (path === '/metrics') {
      scrape(response).catch((error) =>
        response.headersSent ? response.destroy() : send(response, 503, `${messageOf(error)}\n`),
      );
    } else if (path === '/stat') send(response, 200, JSON.stringify(sources.hosts()), 'application/json');
    else if (path === '/readyz' && !isReady()) send(response, 503, 'not ready\n');
    else send(response, 200, 'ok\n');
  });
  server.maxConnections = MAX_CONNECTIONS;
  return server.setTimeout(60_000);
}

// The floor: Postern's libraries and nothing else. node:http in, undici's dispatch() out, with the body buffered between,
// and for each call an id and a line from pino, as it comes.
import { randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import http from 'node:http';
import tls from 'node:tls';
import { pino } from 'pino';
import { Pool } from 'undici';

const [port, receiverPort, servername, caFile] = process.argv.slice(2);
const secureContext = tls.createSecureContext({ ca: readFileSync(caFile) });
const pool = new Pool(`https://127.0.0.1:${receiverPort}`, { connect: { servername, secureContext } });
const log = pino({ base: null });

function endToEnd(raw) {
  const headers = [];
  for (let i = 0; i < raw.length; i += 2) {
    const name = raw[i].toString('latin1');
    if (name.toLowerCase() !== 'connection') headers.push(name, raw[i + 1].toString('latin1'));
  }
  return headers;
}

function forward({ method, url, rawHeaders }, body, response) {
  const [chunks, id, startedAt] = [[], randomUUID(), performance.now()];
  const headers = endToEnd(rawHeaders);
  headers.push('X-Retry-Id', id);
  pool.dispatch(
    { method, path: url, headers, body },
    {
      onConnect() {},
      onHeaders: (status, raw) => Boolean(response.writeHead(status, endToEnd(raw))),
      onData: (chunk) => chunks.push(chunk) > 0,
      onComplete() {
        response.end(joined(chunks));
        log.info(
          {
            retry_id: id,
            destination: 'default',
            host: servername,
            method,
            outcome: 'delivered',
            status: response.statusCode,
            attempts: 1,
            duration_ms: Math.round(performance.now() - startedAt),
          },
          'call',
        );
      },
      onError: () => response.destroy(),
    },
  );
}

const joined = (chunks) => (chunks.length === 1 ? chunks[0] : Buffer.concat(chunks));

http
  .createServer({ keepAliveTimeout: 60_000 }, (request, response) => {
    const chunks = [];
    request.on('data', (chunk) => chunks.push(chunk)).on('end', () => forward(request, joined(chunks), response));
  })
  .listen(port, '127.0.0.1');

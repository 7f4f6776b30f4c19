// Postern's two parsers and nothing else: node:http in, undici's dispatch() out, with the body buffered between.
import { readFileSync } from 'node:fs';
import http from 'node:http';
import tls from 'node:tls';
import { Pool } from 'undici';

const [port, receiverPort, servername, caFile] = process.argv.slice(2);
const secureContext = tls.createSecureContext({ ca: readFileSync(caFile) });
const pool = new Pool(`https://127.0.0.1:${receiverPort}`, { connect: { servername, secureContext } });

function endToEnd(raw) {
  const headers = [];
  for (let i = 0; i < raw.length; i += 2) {
    const name = raw[i].toString('latin1');
    if (name.toLowerCase() !== 'connection') headers.push(name, raw[i + 1].toString('latin1'));
  }
  return headers;
}

function forward({ method, url, rawHeaders }, body, response) {
  const chunks = [];
  pool.dispatch(
    { method, path: url, headers: endToEnd(rawHeaders), body },
    {
      onConnect() {},
      onHeaders: (status, raw) => Boolean(response.writeHead(status, endToEnd(raw))),
      onData: (chunk) => chunks.push(chunk) > 0,
      onComplete: () => response.end(joined(chunks)),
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

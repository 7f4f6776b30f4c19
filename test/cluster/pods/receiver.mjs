// The receiver of every scenario's webhooks: TLS on 8443, cleartext on 8080, and on 9000 a way to script and read it.
import { readFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import { text } from 'node:stream/consumers';

const endpoints = new Map();
const endpointAt = (path) => endpoints.get(path) ?? endpoints.set(path, { script: [200], requests: [] }).get(path);

/** Each body goes through the endpoint's statuses in turn, and stays on the last. `X-Wait` delays the answer by so many ms. */
async function receive(request, response) {
  const body = await text(request);
  const { script, requests } = endpointAt(request.url);
  const earlier = requests.filter((each) => each.body === body).length;
  const status = script[Math.min(earlier, script.length - 1)];
  requests.push({
    at: performance.now(),
    body,
    status,
    headers: request.headers,
    secure: request.socket.encrypted === true,
  });
  setTimeout(() => response.writeHead(status).end(), Number(request.headers['x-wait'] ?? 0));
}

async function control(request, response) {
  const endpoint = endpointAt(request.url);
  if (request.method === 'PUT') endpoint.script = JSON.parse(await text(request));
  response.end(JSON.stringify(endpoint.requests));
}

const [cert, key] = ['tls.crt', 'tls.key'].map((name) => readFileSync(`/files/${name}`));
https.createServer({ cert, key }, receive).listen(8443);
http.createServer(receive).listen(8080);
http.createServer(control).listen(9000);
process.on('SIGTERM', () => process.exit(0));

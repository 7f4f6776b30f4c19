// The original http-proxy with a keep-alive agent, and no retries, metrics or logs.
import { readFileSync } from 'node:fs';
import http from 'node:http';
import https from 'node:https';
import tls from 'node:tls';
import httpProxy from 'http-proxy-original';

const [port, receiverPort, servername, caFile] = process.argv.slice(2);
const secureContext = tls.createSecureContext({ ca: readFileSync(caFile) });
const agent = new https.Agent({ keepAlive: true, servername, secureContext });
// Left alone, it would pass the app's `Connection: close` on, and pay for a handshake with every such call.
const headers = { connection: 'keep-alive' };
const proxy = httpProxy.createProxyServer({
  target: `https://127.0.0.1:${receiverPort}`,
  agent,
  headers,
  secure: true,
});

proxy.on('proxyRes', (answer, request) => {
  answer.headers.connection = request.headers.connection ?? 'keep-alive';
});
proxy.on('error', (_error, _request, response) => response.destroy());
http.createServer((request, response) => proxy.web(request, response)).listen(port, '127.0.0.1');

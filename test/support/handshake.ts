import { once } from 'node:events';
import tls from 'node:tls';
import { onCleanup } from './cleanup.ts';

/** One TLS connection on loopback, accepted by both ends. Gives the certificate that each saw. */
export async function handshake(serverOptions: tls.TlsOptions, clientOptions: tls.ConnectionOptions) {
  const server = tls.createServer(serverOptions, (socket) => {
    socket.on('error', () => {});
    socket.end(socket.getPeerCertificate().subject?.CN ?? 'anonymous');
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => server.close());
  const { port } = server.address();
  const socket = tls.connect({ host: '127.0.0.1', port, servername: 'hooks.test', ...clientOptions });
  onCleanup(() => socket.destroy());
  await once(socket, 'secureConnect');
  const serverCertificate = socket.getPeerX509Certificate();
  return { serverCertificate, clientName: Buffer.concat(await socket.toArray()).toString() };
}

// The runtime's floor: bytes copied to a verified TLS connection, with no parsing.
import { readFileSync } from 'node:fs';
import net from 'node:net';
import tls from 'node:tls';

const [port, receiverPort, servername, caFile] = process.argv.slice(2);
const secureContext = tls.createSecureContext({ ca: readFileSync(caFile) });

net
  .createServer({ noDelay: true }, (app) => {
    const receiver = tls.connect({ host: '127.0.0.1', port: receiverPort, servername, secureContext }).setNoDelay();
    app.on('error', () => receiver.destroy());
    receiver.on('error', () => app.destroy());
    app.pipe(receiver).pipe(app);
  })
  .listen(port, '127.0.0.1');

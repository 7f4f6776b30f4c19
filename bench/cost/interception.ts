import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import net from 'node:net';
import { join } from 'node:path';
import { onCleanup } from '../../test/support/cleanup.ts';
import type { Runtime } from '../rig/postern.ts';
import { sparePort, workDir } from '../rig/processes.ts';

export function interceptConfig({ node, script }: Runtime): object {
  const dir = workDir();
  execFileSync(node, [script, 'ca', '--out', dir]);
  return { proxy: { intercept: { caCert: join(dir, 'ca.crt'), caKey: join(dir, 'ca.key') } } };
}

/**
 * wrk can't send CONNECT. This relay sends it for each connection and then only copies bytes, so wrk's TLS session
 * ends in the proxy, as an app's does. It runs on the load core.
 */
export async function startConnectRelay(proxyPort: number, authority: string): Promise<number> {
  const server = net.createServer({ noDelay: true }, (app) => {
    const proxy = net.connect({ host: '127.0.0.1', port: proxyPort, noDelay: true });
    app.on('error', () => proxy.destroy());
    proxy.on('error', () => app.destroy());
    proxy.write(`CONNECT ${authority} HTTP/1.1\r\nHost: ${authority}\r\n\r\n`);
    proxy.once('data', (head) => {
      if (/^HTTP\/1.1 200 .*\r\n\r\n$/s.test(head.toString())) app.pipe(proxy).pipe(app);
      else proxy.destroy(new Error('CONNECT was refused'));
    });
  });
  const port = await sparePort();
  await once(server.listen(port, '127.0.0.1'), 'listening');
  onCleanup(() => server.close());
  return port;
}

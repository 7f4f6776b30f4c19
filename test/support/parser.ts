import { once } from 'node:events';
import { createServer } from 'node:net';
import { join, resolve } from 'node:path';
import { encode } from '../../src/config/parse/child-messages.ts';
import { parseConfig } from '../../src/config/parse/parse.ts';
import { onCleanup, tempDir } from './cleanup.ts';

const PRELOAD = resolve('test/support/parse-by-test.cjs');

/** Has this process, which has the libraries loaded, parse for a server. Gives Node's arguments and variables for that. */
export async function parseForServer() {
  const path = join(tempDir(), 'parser');
  const server = createServer({ allowHalfOpen: true }, (socket) => {
    let request = '';
    socket.setEncoding('utf8').on('error', () => {});
    socket.on('data', (text) => {
      request += text;
    });
    socket.on('end', () => {
      // A server that is killed as it reloads has not sent all of it.
      if (!request.endsWith('}]')) socket.destroy();
      else socket.end(['', ...encode(parseConfig(...JSON.parse(request))), ''].join('\n'));
    });
  });
  await once(server.listen(path), 'listening');
  onCleanup(() => server.close());
  return { args: ['--require', PRELOAD], env: { POSTERN_TEST_PARSER: path } };
}

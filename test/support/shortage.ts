import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { onCleanup } from './cleanup.ts';
import { request } from './client.ts';
import { parseForServer } from './parser.ts';
import { posternCommand, SHORT_LIFE, startPostern } from './postern.ts';
import { until } from './until.ts';

const LIMIT = 96;

/** A connection that the process has accepted, or undefined if it had no descriptor for it. */
function accepted(port: number): Promise<net.Socket | undefined> {
  const socket = net.connect(port, '127.0.0.1').on('error', () => {});
  onCleanup(() => socket.destroy());
  socket.write('OPTIONS * HTTP/1.1\r\n\r\n');
  return new Promise((resolve) => {
    socket.once('data', () => resolve(socket)).once('close', () => resolve(undefined));
  });
}

/**
 * A real process with a low open-file limit, whose descriptors the test can use up with idle connections. A test that
 * reloads it needs `ownParser`, since the parser's process takes descriptors too.
 */
export async function startWithFewDescriptors(config = {}, { ownParser = false, ...options } = {}) {
  const parser = ownParser || !process.env.POSTERN_TEST_UNIT ? { args: [], env: {} } : await parseForServer();
  const [node, script] = posternCommand();
  const command = ['sh', '-c', `ulimit -n ${LIMIT} && exec "$@"`, 'sh', node, ...SHORT_LIFE, ...parser.args, script];
  const postern = await startPostern(config, { ...options, command, env: { ...options.env, ...parser.env } });
  const held: net.Socket[] = [];
  const free = (count: number) =>
    Promise.all(held.splice(0, count).map((socket) => socket.destroyed || once(socket.end(), 'close')));
  return {
    ...postern,
    /** Leaves `spare` descriptors free. */
    async exhaust(spare = 0) {
      for (let socket = await accepted(postern.port); socket; socket = await accepted(postern.port)) {
        if (held.push(socket) > LIMIT) throw new Error('the open-file limit is not in force');
      }
      await free(spare);
    },
    relieve: () => free(held.length),
    /** Sends requests on one connection that is opened now, and so needs no descriptor later. */
    async reserve(port: number) {
      const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
      onCleanup(() => agent.destroy());
      await request(port, '*', { agent, method: 'OPTIONS' });
      await until(() => Object.keys(agent.freeSockets).length > 0);
      return (target: string, callOptions = {}) => request(port, target, { ...callOptions, agent });
    },
  };
}

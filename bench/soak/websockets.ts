/** Both ends of the soak's WebSockets. The path tells the receiver what to do. */
import type { Server } from 'node:https';
import { WebSocket, WebSocketServer } from 'ws';

/** How it ends, after its messages: in a closing handshake, or with one side dropping the connection. */
export type Ending = 'closed' | 'dropped by app' | 'dropped by receiver' | 'refused';

const MESSAGES = 4;
/** Long enough that many are open across a reload. */
const GAP_MS = 500;

export function acceptWebSockets(server: Server, answered: (status: number) => void): void {
  const sockets = new WebSocketServer({ noServer: true });
  server.on('upgrade', (request, socket, head) => {
    const refused = request.url?.endsWith('/refused');
    answered(refused ? 403 : 101);
    if (refused) socket.on('error', () => {}).end('HTTP/1.1 403 Forbidden\r\nContent-Length: 0\r\n\r\n');
    else
      sockets.handleUpgrade(request, socket, head, (peer) => {
        peer.on('error', () => peer.terminate());
        peer.on('message', (data) => (String(data) === 'drop' ? peer.terminate() : peer.send(data)));
      });
  });
}

/** Resolves with what went wrong, if anything did. */
export function converse(url: string, id: string, ending: Ending): Promise<string | undefined> {
  const socket = new WebSocket(`${url}/${encodeURIComponent(ending)}`);
  let echoed = 0;
  let problem: string | undefined;
  const next = (): void => {
    if (echoed < MESSAGES) socket.send(`${id} ${echoed}`);
    else if (ending === 'closed') socket.close(1000);
    else if (ending === 'dropped by app') socket.terminate();
    else socket.send('drop');
  };
  socket.on('open', next).on('error', ({ message }) => {
    problem ??= message;
  });
  socket.on('message', (data) => {
    if (String(data) !== `${id} ${echoed++}`) problem ??= `got another's message: ${data}`;
    setTimeout(next, GAP_MS);
  });
  return new Promise((resolve) => {
    socket.on('close', (code) => {
      if (ending === 'refused') resolve(problem?.endsWith(': 403') ? undefined : `was not refused: ${problem}`);
      else if (echoed !== MESSAGES) resolve(problem ?? `had ${echoed} of ${MESSAGES} messages echoed`);
      else resolve(problem ?? (code === (ending === 'closed' ? 1000 : 1006) ? undefined : `closed with ${code}`));
    });
  });
}

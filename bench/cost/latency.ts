import type http from 'node:http';
import https from 'node:https';
import { defaultPki } from '../../test/support/certs.ts';
import { onCleanup } from '../../test/support/cleanup.ts';
import { assertDelivered, keepAliveAgent, pace, post } from '../rig/calls.ts';
import { CONTENDERS } from '../rig/contenders.ts';
import { within } from '../rig/harness.ts';
import { startReceiver } from './receiver.ts';
import { HOST, type Settings, USUAL } from './scenarios.ts';
import { drive } from './wrk.ts';

export const RATE = 500;
export const DIRECT = 'direct';

/** Each call's time in milliseconds, through a proxy or, for `DIRECT`, over the app's own TLS connection. */
export async function latencies(name: string, { runtime, seconds, warmup }: Settings): Promise<number[]> {
  const receiver = await startReceiver();
  let { port } = receiver;
  let agent: http.Agent = keepAliveAgent();
  if (name === DIRECT) {
    agent = new https.Agent({ keepAlive: true, servername: HOST, ca: (await defaultPki()).ca.cert });
    onCleanup(() => agent.destroy());
  } else {
    const { start, native } = CONTENDERS[name];
    const proxy = await start({ hosts: [HOST], port }, runtime, {});
    port = proxy.port;
    // At this rate, a Node proxy would take a minute to reach compiled code.
    const warm = { ...USUAL, origin: `http://127.0.0.1:${port}`, warmSeconds: warmup / 2, seconds: warmup / 2 };
    if (!native) await drive(proxy, receiver, warm);
  }
  const call = () => post(agent, port, '/hook', { Host: `${HOST}:${receiver.port}` });
  // This opens spare connections on both sides, and warms the client.
  for (let i = 0; i < 100; i++) assertDelivered(await Promise.all(Array.from({ length: 16 }, call)));
  const replies = await within(seconds + 30, 'the paced calls', Promise.all(await pace(RATE, seconds, call)));
  assertDelivered(replies);
  return replies.map(({ ms }) => ms);
}

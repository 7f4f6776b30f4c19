/** The receivers' end of the soak's calls. */
import type { ClientRequest, IncomingMessage, ServerResponse } from 'node:http';
import { bucket } from '../../test/gate/receivers.ts';
import { BODY } from '../rig/calls.ts';
import { type ScriptedReceiver, startScriptedReceiver } from '../rig/receiver.ts';
import { BATCH, BURST, HANG_UP_MS, HOSTS, KINDS, type Kind, type Step } from './kinds.ts';
import type { Ledger } from './ledger.ts';
import { acceptWebSockets } from './websockets.ts';

const RESULTS: Partial<Record<Step, string>> = {
  throttle: '4xx',
  stall: '2xx',
  move: '3xx',
  loop: '3xx',
  reset: 'connection_terminated',
  hang: 'http_response_timeout',
  leave: 'cancelled',
};

export interface Call {
  readonly kind: Kind;
  request?: ClientRequest;
  arrivals: number;
  /** 1 once it is delivered. For a batch, the number of its items that are. */
  accepted: number;
  /** What the last request was for. The same again is a retry, and a part or a hop is not. */
  last?: string;
}

export interface Receivers {
  readonly steady: ScriptedReceiver;
  readonly crashing: ScriptedReceiver;
  /** By id. The run's length bounds it. */
  readonly calls: Map<string, Call>;
  /** Whether the flapping host is down. */
  flapping: boolean;
  /** Stored calls that the receiver has not yet accepted. */
  undelivered(): number;
}

export async function startReceivers(ledger: Ledger): Promise<Receivers> {
  const calls = new Map<string, Call>();
  const limit = bucket(BURST.takenASecond);
  const count = (host: string, step: Step): void =>
    ledger.requests.add(`${host} ${RESULTS[step] ?? `${Math.floor(Number(step) / 100)}xx`}`);

  function takeBatch(id: string, call: Call, body: string): number {
    const { events } = JSON.parse(body);
    if (events.length > BATCH.most) return 413;
    for (const item of events) if (item !== call.accepted++) ledger.fault(`${id} had item ${item} out of turn`);
    return 200;
  }

  function receive(request: IncomingMessage, response: ServerResponse, bytes: number, start: string): void {
    const { headers, url } = request;
    // The parts of a batch have ids of their own, and another origin gets no header but the id.
    const id = String(headers['x-call'] ?? headers['x-retry-id']);
    const [host, port] = String(headers.host).split(':');
    const call = calls.get(id);
    if (!call) {
      ledger.fault(`the receiver got ${id}, which the app never sent`);
      response.destroy();
      return;
    }
    const { steps = [200], body = BODY } = call.kind;
    let step = steps[Math.min(call.arrivals++, steps.length - 1)] as Step;
    if (host === HOSTS.flapping && receivers.flapping) step = 503;
    else if (step === 'batch') step = takeBatch(id, call, start);
    else if (step === 'limit')
      step = (limit({ now: performance.now(), path: '', call: 0, attempt: 0, draw: Math.random }) as { status: number })
        .status;

    if (host !== HOSTS.batches) {
      if (bytes !== body.length) ledger.fault(`${id} arrived with ${bytes} of ${body.length} bytes`);
      if ((step === 200 || step === 'stall') && call.accepted++ > 0) ledger.fault(`${id} was delivered twice`);
    }
    if (host === HOSTS.landing && headers.authorization) ledger.fault(`${id} took its secret to another origin`);
    const target = `${headers['x-retry-id']} ${host}${url}`;
    if (call.last === target) ledger.repeats.add(host);
    call.last = target;
    count(host, step);

    // Through a tunnel, Postern can't add it.
    if (host === HOSTS.opaque) response.setHeader('X-Retry-Id', id);
    if (typeof step === 'number') response.writeHead(step).end(id);
    else if (step === 'throttle') response.writeHead(429, { 'Retry-After': '1' }).end(id);
    else if (step === 'move') response.writeHead(307, { Location: `https://${HOSTS.landing}:${port}${url}` }).end(id);
    else if (step === 'loop') response.writeHead(307, { Location: `${url}/again` }).end(id);
    else if (step === 'stall') response.write(id);
    else if (step === 'reset') response.destroy();
    else if (step === 'leave') setTimeout(() => call.request?.destroy(), HANG_UP_MS);
  }

  const receivers: Receivers = {
    steady: await startScriptedReceiver(receive),
    crashing: await startScriptedReceiver(receive),
    calls,
    flapping: false,
    undelivered: () => [...calls.values()].filter(({ kind, accepted }) => kind === KINDS.stored && !accepted).length,
  };
  acceptWebSockets(receivers.steady.server, (status) => count(HOSTS.sockets, status));
  return receivers;
}

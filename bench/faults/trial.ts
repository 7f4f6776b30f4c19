import { setTimeout as sleep } from 'node:timers/promises';
import { assertDelivered, errorCode, keepAliveAgent, pace, post, type Reply } from '../rig/calls.ts';
import { CONTENDERS } from '../rig/contenders.ts';
import { CORE, within } from '../rig/harness.ts';
import type { Runtime } from '../rig/postern.ts';
import { idleSeconds } from '../rig/processes.ts';
import { startScriptedReceiver } from '../rig/receiver.ts';
import { percentile } from '../rig/report.ts';
import { type Endpoint, type Fault, isPartial, OUTAGE, RATE, SECONDS } from './faults.ts';

export interface Entrant {
  readonly title: string;
  readonly contender: string;
  readonly tries?: number;
  /** Left out where only the healthy endpoints count, since they need no second try. */
  readonly extra?: boolean;
}

/** Five tries are Postern's default. Ten let HAProxy wait out refused connections for about as long as Postern does. */
export const ENTRANTS: Record<string, Entrant> = {
  postern: { title: 'Postern', contender: 'postern' },
  haproxy: { title: 'HAProxy, 5 tries', contender: 'haproxy', tries: 5 },
  'haproxy-10': { title: 'HAProxy, 10 tries', contender: 'haproxy', tries: 10, extra: true },
  nginx: { title: 'nginx, 5 tries', contender: 'nginx', tries: 5 },
  'nginx-10': { title: 'nginx, 10 tries', contender: 'nginx', tries: 10, extra: true },
};

export interface Trial {
  /** In percent. */
  readonly delivered: number;
  /** In percent: a whole response, which is the receiver's own or an error with a code. */
  readonly answered: number;
  readonly requestsPerCall: number;
  /** By Postern's response header. Unlike the receiver's count, this includes refused connections. */
  readonly attemptsPerCall: number;
  /** How busy each core was while calls were starting. Near 100, slowness has changed the outcome. */
  readonly proxyBusy: number;
  readonly loadBusy: number;
  readonly p50: number;
  readonly p99: number;
}

const WARM_UP = { batches: 50, calls: 40 };

/** One fault on a new process of one proxy. */
export async function runTrial(fault: Fault, { contender, tries }: Entrant, runtime: Runtime): Promise<Trial> {
  const { endpoints } = fault;
  const faulty = (call: number): boolean => call % endpoints.length === 0;
  const counts = (call: number): boolean => !(isPartial(fault) && faulty(call));
  const arrivals = new Map<number, number>();
  let begin = 0;

  const receiver = await startScriptedReceiver((request, response) => {
    const id = request.headers['x-call'];
    let status: number | 'hang' = 200;
    if (id !== undefined) {
      const call = Number(id);
      const attempt = (arrivals.get(call) ?? 0) + 1;
      arrivals.set(call, attempt);
      if (faulty(call)) status = fault.answer({ call, attempt, seconds: (performance.now() - begin) / 1000 });
    }
    if (status === 'hang') return;
    response.statusCode = status;
    response.end(`call ${id}`);
  });
  const hosts = [...new Set(endpoints.map(({ host }) => host))];
  const proxy = await CONTENDERS[contender].start({ hosts, port: receiver.port, tries }, runtime, {});
  const agent = keepAliveAgent();
  const send = (call: number, headers = {}): Promise<Reply> => {
    const { host, path } = endpoints[call % endpoints.length] as Endpoint;
    return post(agent, proxy.port, path, { Host: `${host}:${receiver.port}`, ...headers });
  };
  for (let batch = 0; batch < WARM_UP.batches; batch++)
    assertDelivered(await Promise.all(Array.from({ length: WARM_UP.calls }, (_, call) => send(call))));

  const crash = async (): Promise<void> => {
    await sleep(OUTAGE.from * 1000).then(receiver.stop);
    await sleep((OUTAGE.to - OUTAGE.from) * 1000).then(receiver.start);
  };
  const idleNow = (): number[] => [CORE.proxy, CORE.load].map(idleSeconds);
  const idleBefore = idleNow();
  begin = performance.now();
  const [started] = await Promise.all([
    pace(RATE, SECONDS, async (call) => ({ call, ...(await send(call, { 'X-Call': call })) })),
    fault.refuses && crash(),
  ]);
  const [proxyBusy, loadBusy] = idleNow().map((idle, index) => 100 * (1 - (idle - idleBefore[index]) / SECONDS));
  const replies = await within(40, 'answering the calls', Promise.all(started.filter((_, call) => counts(call))));
  proxy.assertRunning();
  // Otherwise it would wait for the calls that still hang before it stopped.
  agent.destroy();

  const perCall = (value: (reply: (typeof replies)[number]) => number | boolean): number =>
    replies.reduce((sum, reply) => sum + Number(value(reply)), 0) / replies.length;
  const times = replies.map(({ ms }) => ms);
  return {
    delivered: 100 * perCall(({ call, status, text }) => status === 200 && text === `call ${call}`),
    answered: 100 * perCall((reply) => reply.text === `call ${reply.call}` || errorCode(reply) !== undefined),
    requestsPerCall: perCall(({ call }) => arrivals.get(call) ?? 0),
    attemptsPerCall: perCall(({ headers }) => Number(headers['x-retry-attempts'])),
    proxyBusy,
    loadBusy,
    p50: percentile(times, 50),
    p99: percentile(times, 99),
  };
}

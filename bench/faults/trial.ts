import { setTimeout as sleep } from 'node:timers/promises';
import { hash, healthy } from '../../test/gate/receivers.ts';
import { PLAIN } from '../../test/gate/simulation.ts';
import { assertDelivered, errorCode, keepAliveAgent, pace, post, type Reply } from '../rig/calls.ts';
import { CONTENDERS } from '../rig/contenders.ts';
import { CORE, within } from '../rig/harness.ts';
import type { Runtime } from '../rig/postern.ts';
import { cpuMeter, idleSeconds } from '../rig/processes.ts';
import { startScriptedReceiver } from '../rig/receiver.ts';
import { percentile, type Target } from '../rig/report.ts';
import type { Entrant } from './entrants.ts';
import { type Endpoint, type Fault, hasNeighbours, LIGHT_LOAD, type Load, OUTAGE } from './faults.ts';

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
  /** The proxy's CPU from the first call to the last answer, for each call that was delivered. */
  readonly cpuMs: number;
  readonly p50: number;
  readonly p99: number;
  readonly trend: Target | undefined;
}

/** A stored call counts as delivered if the receiver has it this long after the last one was accepted. */
const STORED_GRACE_MS = 5000;
/** Rows with no figure in milliseconds need less. */
const WARM_UP = { batches: 50, busyBatches: 10, calls: 40 };

/** Resolves once the last call has started, or for a burst, once it has had time to reach the receiver. */
function offer<T>(load: Load, start: (call: number) => T): Promise<T[]> {
  if ('perSecond' in load) return pace(load.perSecond, load.seconds, start);
  return sleep(
    2000,
    Array.from({ length: load.atOnce }, (_, call) => start(call)),
  );
}

/** One fault on a new process of one proxy. After the warm-up, it waits for `whenWarm`. */
export async function runTrial(
  fault: Fault,
  { contender, tries, told, plain, redials }: Entrant,
  runtime: Runtime,
  whenWarm?: () => Promise<unknown>,
): Promise<Trial> {
  const { endpoints } = fault;
  const faulty = (call: number): boolean => call % endpoints.length === 0;
  const counts = (call: number): boolean => !(hasNeighbours(fault) && faulty(call)) && !fault.partial?.isBad?.(call);
  const arrivals = new Map<number, number>();
  const takenAt = new Map<number, number>();
  const [withFault, without] = [fault.receiver(), healthy()];
  let begin = 0;

  const receiver = await startScriptedReceiver((request, response) => {
    const id = request.headers['x-call'];
    if (id === undefined) {
      response.end('warm');
      return;
    }
    const call = Number(id);
    const [now, attempt] = [performance.now() - begin, (arrivals.get(call) ?? 0) + 1];
    arrivals.set(call, attempt);
    const arrival = { now, path: request.url ?? '', call, attempt, draw: (salt: number) => hash(call, attempt, salt) };
    const { status, ms, retryAfter } = (faulty(call) ? withFault : without)(arrival);
    if (ms === Number.POSITIVE_INFINITY) return;
    if (status === 200) takenAt.set(call, now);
    const respond = (): void => {
      if (retryAfter) response.setHeader('Retry-After', retryAfter);
      response.statusCode = status as number;
      response.end(`call ${id}`);
    };
    if (ms) setTimeout(respond, ms);
    else respond();
  });
  const hosts = [...new Set(endpoints.map(({ host }) => host))];
  // The warm-up has a destination of its own, which the limits that Postern is told don't slow.
  const stored = fault.partial?.stored;
  const policy = { ...(told && fault.told), ...(plain && PLAIN), ...(stored && { delivery: { mode: 'async' } }) };
  const own = Object.keys(policy).length > 0;
  const config = own ? { destinations: [{ name: 'own', hosts, pathPrefix: '/hook', ...policy }] } : {};
  const proxy = await CONTENDERS[contender]({ hosts, port: receiver.port, tries }, runtime, config);
  const agent = keepAliveAgent();
  const send = (call: number, headers = {}, prefix = ''): Promise<Reply> => {
    const { host, path } = endpoints[call % endpoints.length] as Endpoint;
    return post(agent, proxy.port, prefix + path, { Host: `${host}:${receiver.port}`, ...headers });
  };
  const warm = (): Promise<void> =>
    Promise.all(Array.from({ length: WARM_UP.calls }, (_, call) => send(call, {}, own ? '/warm' : ''))).then(
      assertDelivered,
    );
  for (let batch = 0; batch < (fault.busy ? WARM_UP.busyBatches : WARM_UP.batches); batch++) await warm();
  // Once more after the wait, so that every proxy starts with connections, whatever its idle timeout.
  await whenWarm?.().then(warm);

  const crash = async (): Promise<void> => {
    await sleep(OUTAGE.from * 1000).then(receiver.stop);
    await sleep((OUTAGE.to - OUTAGE.from) * 1000).then(receiver.start);
  };
  const idleNow = (): number[] => [CORE.proxy, CORE.load].map(idleSeconds);
  const idleBefore = idleNow();
  const cpu = cpuMeter(proxy.pid);
  begin = performance.now();
  const [started] = await Promise.all([
    offer(redials && fault.all503 ? LIGHT_LOAD : fault.load, async (call) => ({
      call,
      from: performance.now() - begin,
      ...(await send(call, { 'X-Call': call })),
    })),
    fault.refuses && crash(),
  ]);
  const seconds = (performance.now() - begin) / 1000;
  const [proxyBusy, loadBusy] = idleNow().map((idle, index) => 100 * (1 - (idle - idleBefore[index]) / seconds));
  const replies = await within(40, 'answering the calls', Promise.all(started.filter((_, call) => counts(call))));
  if (stored) await sleep(STORED_GRACE_MS);
  proxy.assertRunning();
  const used = cpu();
  // Otherwise it would wait for the calls that still hang before it stopped.
  agent.destroy();

  const perCall = (value: (reply: (typeof replies)[number]) => number | boolean): number =>
    replies.reduce((sum, reply) => sum + Number(value(reply)), 0) / replies.length;
  const isDelivered = ({ call, status, text }: (typeof replies)[number]): boolean =>
    stored ? takenAt.has(call) : status === 200 && text === `call ${call}`;
  const times = fault.partial
    ? replies.filter(isDelivered).map(({ call, from, ms }) => (stored ? (takenAt.get(call) as number) - from : ms))
    : replies.map(({ ms }) => ms);
  return {
    delivered: 100 * perCall(isDelivered),
    answered: 100 * perCall((reply) => reply.text === `call ${reply.call}` || errorCode(reply) !== undefined),
    requestsPerCall: perCall(({ call }) => arrivals.get(call) ?? 0),
    attemptsPerCall: perCall(({ headers }) => Number(headers['x-retry-attempts'])),
    proxyBusy,
    loadBusy,
    cpuMs: (1000 * used.seconds) / replies.filter(isDelivered).length,
    p50: percentile(times, 50),
    p99: percentile(times, 99),
    trend: fault.trend?.(
      replies.map((reply) => ({
        ms: reply.ms,
        takenAt: isDelivered(reply) ? (takenAt.get(reply.call) as number) / 1000 : undefined,
      })),
    ),
  };
}

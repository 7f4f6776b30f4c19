import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { writeFiles } from '../../test/support/postern.ts';
import { program } from '../../test/support/programs.ts';
import type { Running } from '../rig/contenders.ts';
import { CORE } from '../rig/harness.ts';
import { cpuSeconds, launch, workDir } from '../rig/processes.ts';
import type { Receiver } from './receiver.ts';

export interface Load {
  readonly origin: string;
  /** Called in turn. */
  readonly hosts: string[];
  readonly bytes: number;
  readonly connections: number;
  /** A new connection for each call. */
  readonly close: boolean;
  readonly warmSeconds: number;
  readonly seconds: number;
}

export interface Cost {
  readonly cpuMicros: number;
  readonly callsASecond: number;
  /** The share of its core that the proxy used. Well below 1, the load core set the pace. */
  readonly busy: number;
  readonly handshakesASecond: number;
}

function scriptFor({ hosts, bytes, close }: Load, port: number): string {
  const inTurn = `
    local requests, turn = {}, 0
    function init()
      for index, host in ipairs(hosts) do
        wrk.headers["Host"] = host
        requests[index] = wrk.format()
      end
    end
    function request()
      turn = turn % #requests + 1
      return requests[turn]
    end`;
  return `
    local hosts = { ${hosts.map((host) => `"${host}:${port}"`).join(', ')} }
    wrk.method = "POST"
    wrk.body = string.rep("x", ${bytes})
    wrk.headers["Host"] = hosts[1]
    wrk.headers["Content-Type"] = "application/json"
    ${close ? 'wrk.headers["Connection"] = "close"' : ''}
    ${hosts.length > 1 ? inTurn : ''}
    function done(summary)
      local e = summary.errors
      print("result", summary.requests, e.connect + e.read + e.write + e.status + e.timeout)
    end`;
}

/**
 * One run of wrk spans the warm-up and the measurement, since a second run would pay for new connections. So the calls
 * in the window are counted at the receiver, whose total must agree with wrk's. A failed call throws.
 */
export async function drive(proxy: Running, receiver: Receiver, load: Load): Promise<Cost> {
  const dir = workDir();
  writeFiles(dir, { 'call.lua': scriptFor(load, receiver.port) });
  const sample = async () => {
    const counts = await receiver.counts();
    proxy.assertRunning();
    return { ...counts, cpu: cpuSeconds(proxy.pid), at: performance.now() / 1000 };
  };
  const start = await sample();
  const longestWarmUp = load.warmSeconds + 60;
  const args = ['-t1', `-c${load.connections}`, `-d${Math.ceil(longestWarmUp + load.seconds) + 60}s`, '--timeout=30s'];
  const url = load.origin + (load.bytes > 1024 ? '/whole' : '/hook');
  const wrk = launch([program('wrk'), ...args, '-s', join(dir, 'call.lua'), url], CORE.load);

  // The first scrape under load makes Node compile its HTTP code again, which belongs to the warm-up.
  await Promise.all([sleep(load.warmSeconds * 1000), sleep(load.warmSeconds * 100).then(proxy.scrape)]);
  let first = await sample();
  // Opening the connections belongs to the warm-up, however long it takes.
  while (first.requests - start.requests < Math.max(10 * load.connections, 3 * load.hosts.length)) {
    wrk.assertRunning();
    if (first.at - start.at > longestWarmUp) throw new Error('too few calls reached the receiver to warm up');
    first = await sleep(100).then(sample);
  }
  await Promise.all([sleep(load.seconds * 1000), sleep(load.seconds * 250).then(proxy.scrape)]);
  const last = await sample();
  wrk.assertRunning();
  await wrk.stop('SIGINT');

  const output = readFileSync(wrk.output, 'utf8');
  const [answered, failed] = /result\t(.*)/.exec(output)?.[1]?.split('\t').map(Number) ?? [];
  if (failed !== 0 || !answered) throw new Error(`${failed} of ${answered} calls failed:\n${output}`);
  const received = (await receiver.counts()).requests - start.requests;
  if (received < answered || received > answered + load.connections)
    throw new Error(`wrk got ${answered} answers, but the receiver got ${received} requests`);
  const [calls, cpu, seconds] = [last.requests - first.requests, last.cpu - first.cpu, last.at - first.at];
  if (calls === 0) throw new Error('no call reached the receiver after the warm-up');
  return {
    cpuMicros: (cpu / calls) * 1e6,
    callsASecond: calls / seconds,
    busy: cpu / seconds,
    handshakesASecond: (last.connections - first.connections) / seconds,
  };
}

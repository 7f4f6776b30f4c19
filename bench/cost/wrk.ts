import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { onCleanup } from '../../test/support/cleanup.ts';
import { writeFiles } from '../../test/support/postern.ts';
import { program } from '../../test/support/programs.ts';
import { until } from '../../test/support/until.ts';
import { CORE } from '../rig/harness.ts';
import { launch, workDir } from '../rig/processes.ts';
import { HOST } from './peers.ts';
import type { Receiver } from './receiver.ts';

export const CONNECTIONS = 64;

export interface Load {
  /** Called in turn. */
  readonly hosts: string[];
  readonly bytes: number;
  /** A new connection for each call. */
  readonly close?: boolean;
  /** Whether the app speaks TLS. */
  readonly secure?: boolean;
}

export const USUAL: Load = { hosts: [HOST], bytes: 1024 };

export interface Wrk {
  /** Full load for this long. */
  run(ms: number): Promise<void>;
  /** Resolves with the number of calls. Throws if one failed, or if the receiver's count is not wrk's. */
  finish(): Promise<number>;
}

function scriptFor({ hosts, bytes, close }: Load, address: string, port: number): string {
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
    function wrk.resolve(_, port) wrk.addrs = wrk.lookup("${address}", port) end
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

/** One wrk, which is paused between its turns so that it keeps its connections. `receiver` must be its alone. */
export async function startWrk(address: string, port: number, receiver: Receiver, load: Load): Promise<Wrk> {
  const dir = workDir();
  writeFiles(dir, { 'call.lua': scriptFor(load, address, receiver.port) });
  // The URL's host is only the name for TLS: the script gives the address.
  const url = `${load.secure ? 'https' : 'http'}://${HOST}:${port}${load.bytes > 1024 ? '/whole' : '/hook'}`;
  const args = ['-t1', `-c${CONNECTIONS}`, '-d1h', '--timeout=60s', '-s', join(dir, 'call.lua'), url];
  const wrk = launch([program('wrk'), ...args], CORE.load);
  onCleanup(() => wrk.signal('SIGCONT'));
  const received = async (): Promise<number> => {
    wrk.assertRunning();
    return (await receiver.counts()).requests;
  };
  await until(async () => (await received()) > 0, 'a call to reach the receiver', 30_000);
  wrk.signal('SIGSTOP');

  return {
    async run(ms) {
      wrk.signal('SIGCONT');
      await sleep(ms);
      wrk.signal('SIGSTOP');
      wrk.assertRunning();
    },
    async finish() {
      // Sent to a stopped wrk, the signal can go to a thread that does not end the run.
      wrk.signal('SIGCONT');
      await sleep(100);
      await wrk.stop('SIGINT');
      const output = readFileSync(wrk.output, 'utf8');
      const [answered, failed] = /result\t(.*)/.exec(output)?.[1]?.split('\t').map(Number) ?? [];
      if (failed !== 0 || !answered) throw new Error(`${failed} of ${answered} calls failed:\n${output}`);
      const { requests } = await receiver.counts();
      if (requests < answered || requests > answered + CONNECTIONS)
        throw new Error(`wrk got ${answered} answers, but the receiver got ${requests} requests`);
      return answered;
    },
  };
}

/**
 * What Postern costs beside Envoy and the floor. Needs Linux, two cores, envoy, nginx, wrk, helm, `npm run build`, a hard limit of
 * 20,000 open files, and for the captured rows root and nft. A failed call fails the run; a missed target is only reported.
 *
 *     npm run bench -- --rows full --starts 1 --baseline /tmp/dist-before
 */
import { type PeerName, peerOf } from './cost/peers.ts';
import { Results } from './cost/results.ts';
import { ROWS, targetsOf } from './cost/rows.ts';
import { isolate } from './rig/capture.ts';
import { main, readFlags, scoped } from './rig/harness.ts';
import { RUNTIME_FLAGS, runtimeOf } from './rig/postern.ts';
import { describeMachine, judge } from './rig/report.ts';

const flags = readFlags({
  rows: [Object.keys(ROWS), 'What to measure.'],
  proxies: [['postern', 'envoy', 'floor'], 'What to measure it on. The floor is node:http, undici and pino alone.'],
  baseline: ['', 'The folder of another build of Postern, to measure beside --dist.'],
  starts: [0, 'How often each row is measured, on new processes. Unless it is given, each has its own number.'],
  rounds: [6, 'Rounds of full load for each start.'],
  warmup: [40_000, 'The least calls to each proxy before its rounds of full load.'],
  ...RUNTIME_FLAGS,
});
const { rows, rounds, warmup } = flags;
const startsOf = (id: string): number => flags.starts || ROWS[id].starts;
const captured = rows.filter((id) => ROWS[id].captured);
if (captured.length > 0) await isolate(`Run as root, or leave ${captured.join(' and ')} out of --rows.`);

await main(rows.reduce((sum, id) => sum + startsOf(id), 0) * (300 + 4 * rounds + warmup / 100), async () => {
  const runtime = runtimeOf(flags);
  const all = (flags.proxies as PeerName[]).map((name) => peerOf(name, runtime));
  if (flags.baseline) all.push(peerOf('baseline', runtimeOf({ ...flags, dist: flags.baseline })));
  describeMachine(runtime, [...flags.proxies.filter((name) => name === 'envoy'), 'nginx', 'wrk']);
  const results = new Results();
  const failures: string[] = [];

  for (const id of rows) {
    const peers = all.filter(({ name }) => name !== 'floor' || ROWS[id].withFloor);
    for (let start = 1; start <= startsOf(id) && peers.length > 0; start++) {
      console.error(`${Math.round(process.uptime())} s: ${id}, start ${start} of ${startsOf(id)}`);
      const run = { peers: start % 2 ? peers : peers.toReversed(), results, runtime, rounds, warmup };
      // A failure costs the run its result, but not the figures of the other rows.
      await scoped(() => ROWS[id].measure(run)).catch((error: Error) => {
        failures.push(`${id}: ${error.message}`);
        console.error(`FAILED ${failures.at(-1)}`);
      });
    }
  }

  results.print();
  judge(targetsOf(results).filter(({ met }) => met !== undefined));
  for (const failure of failures) console.log(`\n**The run failed.** ${failure}`);
  return failures.length === 0;
});

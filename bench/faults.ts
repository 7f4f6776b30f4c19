/**
 * What Postern, HAProxy and nginx deliver when the receiver fails, and how hard they press it. Needs Linux, two cores,
 * nginx, haproxy, helm and `npm run build`. A missed target is only reported.
 *
 *     npm run bench:faults -- --faults outage --proxies postern,haproxy
 */
import { FAULTS, type Fault, isPartial, OUTAGE, RATE, SECONDS } from './faults/faults.ts';
import { type Result, report } from './faults/tables.ts';
import { ENTRANTS, runTrial, type Trial } from './faults/trial.ts';
import { main, readFlags, scoped } from './rig/harness.ts';
import { RUNTIME_FLAGS, runtimeOf } from './rig/postern.ts';
import { describeMachine } from './rig/report.ts';

const flags = readFlags({
  faults: [Object.keys(FAULTS), 'What goes wrong.'],
  proxies: [Object.keys(ENTRANTS), 'What it goes wrong behind.'],
  ...RUNTIME_FLAGS,
});

await main(flags.faults.length * flags.proxies.length * 120, async () => {
  const runtime = runtimeOf(flags);
  describeMachine(runtime, ['nginx', 'haproxy']);
  const results: Result[] = [];
  const failures: string[] = [];
  for (const fault of flags.faults.map((id) => FAULTS[id])) {
    for (const entrant of flags.proxies.map((name) => ENTRANTS[name])) {
      if (entrant.extra && isPartial(fault)) continue;
      console.error(`${fault.title}: ${entrant.title}`);
      const trial = (of: Fault): Promise<Trial> => scoped(() => runTrial(of, entrant, runtime));
      try {
        const healthy = isPartial(fault) ? await trial({ ...fault, answer: () => 200 }) : undefined;
        if (healthy && healthy.delivered < 100) throw new Error('calls failed in the run with no fault');
        results.push({ ...(await trial(fault)), fault, entrant, healthyP99: healthy?.p99 ?? Number.NaN });
      } catch (error) {
        failures.push(`${fault.title}, ${entrant.title}: ${(error as Error).message}`);
      }
    }
  }
  console.log(`\n${RATE} calls a second for ${SECONDS} s. An outage lasts from ${OUTAGE.from} s to ${OUTAGE.to} s.`);
  report(results);
  for (const failure of failures) console.log(`\n**The run failed.** ${failure}`);
  return failures.length === 0;
});

/**
 * What Postern, Envoy, HAProxy and nginx deliver when the receiver fails or is busy, and how hard they press it. Needs
 * Linux, two cores, those programs, helm and `npm run build`. A missed target is only reported.
 *
 *     npm run bench:faults -- --faults outage,burst --proxies postern,envoy
 */
import { healthy } from '../test/gate/receivers.ts';
import { ENTRANTS } from './faults/entrants.ts';
import { FAULTS, type Fault, hasNeighbours } from './faults/faults.ts';
import { BUSY, FLEET_ROWS } from './faults/fleet.ts';
import { MODES, runGenerated } from './faults/generated.ts';
import { type Pairing, runSideBySide } from './faults/side-by-side.ts';
import { type Result, report } from './faults/tables.ts';
import { runTrial, type Trial } from './faults/trial.ts';
import { main, readFlags, refuse, scoped } from './rig/harness.ts';
import { RUNTIME_FLAGS, runtimeOf } from './rig/postern.ts';
import { describeMachine, judge, type Target } from './rig/report.ts';

const flags = readFlags({
  faults: [
    [...Object.keys(FAULTS), ...Object.keys(FLEET_ROWS), 'generated'],
    'What goes wrong. Those from burst on are for Postern and Envoy alone, the fleet rows need PostgreSQL, and generated is simulated.',
  ],
  proxies: [Object.keys(ENTRANTS), 'What it goes wrong behind.'],
  together: [3, 'How many trials of one row, from burst on, may run side by side.'],
  seconds: [20, 'The length of each measurement in fleet-limit and fleet-load.'],
  loads: [Object.keys(BUSY), 'The parts of fleet-untold.'],
  processes: [['5', '30'], 'The sizes of fleet in fleet-load.'],
  receivers: [1000, 'How many receivers are generated.'],
  seed: [500_001, 'The seed of the first.'],
  modes: [[...MODES], 'How their calls are sent.'],
  pods: [1, 'With more than 1, a fleet of so many is compared with the same processes apart.'],
  ...RUNTIME_FLAGS,
});

const generated = flags.faults.includes('generated');
const fleetRows = flags.faults.filter((fault) => fault in FLEET_ROWS && flags.proxies.includes('postern'));
const pairings = flags.faults
  .filter((fault) => fault in FAULTS)
  .flatMap((fault) => flags.proxies.map((entrant): Pairing => ({ fault, entrant })))
  .filter(({ fault, entrant }) => ENTRANTS[entrant].takesPartIn(FAULTS[fault]));
const real = pairings.length + fleetRows.length;
if (real === 0 && !generated) refuse('None of those proxies takes part in those faults.');

// Before `main`, which keeps what it starts to one core.
if (generated) await runGenerated(flags.modes, flags.seed, flags.receivers, flags.pods);
if (real === 0) process.exit(0);

await main(pairings.length * 240 + fleetRows.length * (1500 + 6 * flags.seconds), async () => {
  const runtime = runtimeOf(flags);
  const programs = new Set(pairings.map(({ entrant }) => ENTRANTS[entrant].contender));
  programs.delete('postern');
  describeMachine(runtime, [...programs]);
  const results: Result[] = [];
  const failures: string[] = [];
  const titleOf = ({ fault, entrant }: Pairing): string => `${FAULTS[fault].title}: ${ENTRANTS[entrant].title}`;
  const record = (pairing: Pairing, trial: Trial | Error, healthyP99 = Number.NaN): void => {
    if (trial instanceof Error) failures.push(`${titleOf(pairing)}: ${trial.message}`);
    else results.push({ ...trial, fault: FAULTS[pairing.fault], entrant: ENTRANTS[pairing.entrant], healthyP99 });
  };

  for (const pairing of pairings.filter(({ fault }) => !FAULTS[fault].busy)) {
    console.error(titleOf(pairing));
    const fault = FAULTS[pairing.fault];
    const trial = (of: Fault): Promise<Trial> => scoped(() => runTrial(of, ENTRANTS[pairing.entrant], runtime));
    try {
      const before = hasNeighbours(fault) ? await trial({ ...fault, receiver: healthy }) : undefined;
      if (before && before.delivered < 100) throw new Error('calls failed in the run with no fault');
      record(pairing, await trial(fault), before?.p99);
    } catch (error) {
      record(pairing, error as Error);
    }
  }
  const busy = pairings.filter(({ fault }) => FAULTS[fault].busy);
  while (busy.length > 0) {
    // More than one row at once fills both cores, and then the figures are the machine's and not the proxy's.
    const row = busy.filter(({ fault }) => fault === busy[0].fault);
    const group = busy.splice(0, FAULTS[row[0].fault].alone ? 1 : Math.min(row.length, flags.together));
    console.error(['Side by side:', ...group.map(titleOf)].join('\n  '));
    const trials = await scoped(() => runSideBySide(group, runtime));
    for (const [index, pairing] of group.entries()) record(pairing, trials[index]);
  }

  if (results.length > 0) report(results);
  const targets: Target[] = [];
  for (const row of fleetRows) {
    try {
      targets.push(...(await FLEET_ROWS[row](runtime, flags)));
    } catch (error) {
      failures.push(`${row}: ${(error as Error).message}`);
    }
  }
  judge(targets);
  for (const failure of failures) console.log(`\n**The run failed.** ${failure}`);
  return failures.length === 0;
});

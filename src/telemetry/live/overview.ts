/** The hosts as the page shows them: with the steps of their charts, and with reasons, which need a token. */
import type { Hosts, HostView } from '../stats/hosts.ts';
import { type Figures, figuresOf, firstStep, STEP_MS, STEPS, type Step } from '../stats/minute.ts';
import type { Setback } from '../stats/setbacks.ts';
import type { Stats } from '../stats/stats.ts';
import { withIsoTime } from './events.ts';

export interface StepView {
  /** Its place among the minute's steps, from 0. */
  readonly index: number;
  readonly calls: number;
  readonly succeeded: number;
  readonly p95_ms: number | null;
}

export interface Traffic extends Figures {
  readonly recent: Figures;
  /** Only those in which something happened, oldest first. */
  readonly steps: readonly StepView[];
}

export interface HostTraffic extends HostView, Traffic {
  readonly last_failure: Setback | null;
}

export interface TrafficView extends Hosts {
  readonly step_ms: number;
  readonly step_count: number;
  readonly hosts: readonly HostTraffic[];
  readonly total: Traffic;
  /** Of the hosts that are counted under `other`, the latest whose last call failed. */
  readonly other_failures: readonly Setback[];
}

export function trafficOf(stats: Stats, view: Hosts): TrafficView {
  const { upMs } = stats;
  const first = firstStep(upMs);
  const stepView = (index: number, steps: readonly Step[]): StepView => {
    const { calls, succeeded, p95_ms } = figuresOf(steps);
    return { index, calls, succeeded, p95_ms };
  };
  const byIndex = Array.from({ length: STEPS }, (): Step[] => []);
  const rows = view.hosts.map((row) => ({ row, its: stats.destinations.get(row.destination)?.hosts.get(row.host) }));
  const hosts = rows.map(({ row, its }): HostTraffic => {
    const steps = its?.minute.steps(upMs) ?? [];
    for (const step of steps) byIndex[step.number - first]?.push(step);
    return {
      ...row,
      steps: steps.map((step) => stepView(step.number - first, [step])),
      last_failure: its?.lastSetback ? withIsoTime(its.lastSetback) : null,
    };
  });
  return {
    ...view,
    step_ms: STEP_MS,
    step_count: STEPS,
    hosts,
    total: {
      ...figuresOf(rows.flatMap(({ its }) => its?.results ?? [])),
      recent: figuresOf(byIndex.flat()),
      steps: byIndex.flatMap((steps, index) => (steps.length > 0 ? stepView(index, steps) : [])),
    },
    other_failures: [...stats.otherSetbacks.values()].map(withIsoTime),
  };
}

// Small charts of the last minute. They are drawn in a fixed box, which the style sheet stretches.
import type { ComponentChildren, VNode } from 'preact';
import type { StepView } from '../../answers.ts';

const WIDTH = 120;
const HEIGHT = 32;
/** Room for the line's own width. */
const EDGE = 2;
const BAR_GAP = 1;

export interface Steps {
  readonly steps: readonly StepView[];
  /** How many a whole minute has. */
  readonly places: number;
}

const xOf = (place: number, places: number): number => Number(((place * WIDTH) / places).toFixed(2));

/** The figure beside a chart says the same in words. */
function Frame({ children }: { children: ComponentChildren }): VNode {
  return (
    <svg class="chart" viewBox={`0 0 ${WIDTH} ${HEIGHT}`} preserveAspectRatio="none" aria-hidden="true">
      <path class="axis" d={`M0 ${HEIGHT}H${WIDTH}`} />
      {children}
    </svg>
  );
}

/** The calls of each step, with those that failed at the foot of its bar. */
export function RateChart({ steps, places }: Steps): VNode {
  const top = Math.max(...steps.map((step) => step.calls));
  function bar(index: number, calls: number): string {
    if (calls === 0) return '';
    const height = Math.max(1, (calls / top) * (HEIGHT - EDGE)).toFixed(1);
    return `M${xOf(index, places)} ${HEIGHT}v-${height}H${xOf(index + 1, places) - BAR_GAP}V${HEIGHT}z`;
  }
  return (
    <Frame>
      <path class="bars" d={steps.map(({ index, calls }) => bar(index, calls)).join('')} />
      <path class="bars bad" d={steps.map(({ index, calls, succeeded }) => bar(index, calls - succeeded)).join('')} />
    </Frame>
  );
}

interface LineProps extends Steps {
  /** Null leaves a gap. */
  readonly pick: (step: StepView) => number | null;
  /** The top of the scale, if not just above the highest value. */
  readonly top?: number;
}

export function LineChart({ steps, places, pick, top }: LineProps): VNode {
  const scale = top ?? Math.max(1, ...steps.map((step) => pick(step) ?? 0)) * 1.15;
  const runs: Array<{ from: number; to: number; points: string }> = [];
  for (const step of steps) {
    const value = pick(step);
    if (value === null) continue;
    const [left, right] = [xOf(step.index, places), xOf(step.index + 1, places)];
    const y = (HEIGHT - EDGE / 2 - (value / scale) * (HEIGHT - EDGE)).toFixed(1);
    let run = runs.at(-1);
    if (run?.to !== left) {
      run = { from: left, to: 0, points: `M${left} ${y}` };
      runs.push(run);
    }
    run.points += `L${(left + right) / 2} ${y}`;
    run.to = right;
  }
  return (
    <Frame>
      <path class="area" d={runs.map(({ from, to, points }) => `${points}H${to}V${HEIGHT}H${from}z`).join('')} />
      <path class="line" d={runs.map(({ to, points }) => `${points}H${to}`).join('')} />
    </Frame>
  );
}

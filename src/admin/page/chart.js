// Small charts of a series' steps. They are drawn in a fixed box, which the style sheet stretches.
import { shape } from './dom.js';

const WIDTH = 120;
const HEIGHT = 32;
/** Room for the line's own width. */
const EDGE = 2;
const BAR_GAP = 1;

const x = (place) => Number((place * WIDTH).toFixed(2));
const path = (classes, pieces) => shape('path', { class: classes, d: pieces.join('') });

/** The figure beside a chart says the same in words. */
const frame = (...paths) =>
  shape(
    'svg',
    { class: 'chart', viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: 'none', 'aria-hidden': 'true' },
    path('axis', [`M0 ${HEIGHT}H${WIDTH}`]),
    paths,
  );

/** Calls a second, with the share that failed at the foot of each bar. */
export function rateChart(steps) {
  const top = Math.max(...steps.map((step) => step.rate));
  const bars = (rateOf) =>
    steps.flatMap((step) => {
      if (!(rateOf(step) > 0)) return [];
      const height = Math.max(1, (rateOf(step) / top) * (HEIGHT - EDGE)).toFixed(1);
      // Two readings can be moments apart, and their calls must still show.
      const right = Math.max(x(step.left) + BAR_GAP, x(step.right) - BAR_GAP);
      return `M${x(step.left)} ${HEIGHT}v-${height}H${right}V${HEIGHT}z`;
    });
  return frame(
    path(
      'bars',
      bars((step) => step.rate),
    ),
    path(
      'bars bad',
      bars((step) => (step.rate * (step.calls - step.succeeded)) / step.calls),
    ),
  );
}

/** From zero to `top`, or to the highest value. A step whose value is null leaves a gap. */
export function lineChart(steps, pick, top = Math.max(1, ...steps.map(pick)) * 1.15) {
  const runs = [[]];
  for (const step of steps) {
    const value = pick(step);
    if (value === null) runs.push([]);
    else runs.at(-1).push({ ...step, y: (HEIGHT - EDGE / 2 - (value / top) * (HEIGHT - EDGE)).toFixed(1) });
  }
  const lines = runs
    .filter((run) => run.length > 0)
    .map((run) => {
      const [from, to] = [x(run[0].left), x(run.at(-1).right)];
      const middles = run.map(({ left, right, y }) => `L${x((left + right) / 2)} ${y}`);
      return { from, line: `M${from} ${run[0].y}${middles.join('')}H${to}` };
    });
  return frame(
    path(
      'area',
      lines.map(({ from, line }) => `${line}V${HEIGHT}H${from}z`),
    ),
    path(
      'line',
      lines.map(({ line }) => line),
    ),
  );
}

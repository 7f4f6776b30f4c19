// Rate, success and latency, as the overview shows them for each host and for all together.
import { lineChart, rateChart } from './chart.js';
import { element } from './dom.js';
import { count, milliseconds, percent, rate } from './format.js';

/** The figure is of the last minute, and the note below it of all the time since Postern started. */
export const figure = (value, note, chart, tone = '') =>
  element(
    'div',
    'figure',
    element('div', '', element('strong', tone, value), element('small', 'quiet', note)),
    chart && element('div', `plot ${tone}`, chart),
  );

function toneOf({ calls, succeeded }) {
  if (succeeded >= calls * 0.99) return '';
  return succeeded >= calls * 0.9 ? 'waiting' : 'bad';
}

export const rateFigure = ({ recent, ever, steps }) =>
  figure(rate(recent.rate), `${count(ever.calls)} in all`, rateChart(steps));

export const successFigure = ({ recent, ever, steps }) =>
  figure(
    percent(recent.succeeded, recent.calls),
    `${percent(ever.succeeded, ever.calls)} overall`,
    lineChart(steps, ({ calls, succeeded }) => (calls > 0 ? succeeded / calls : null), 1),
    toneOf(recent),
  );

export const latencyFigure = ({ recent, ever, steps }) =>
  figure(
    milliseconds(recent.p95),
    `${milliseconds(ever.p95)} overall`,
    lineChart(steps, (step) => step.p95),
  );

export const retryFigure = ({ recent, ever }) => figure(rate(recent.retryRate), `${count(ever.retries)} in all`);

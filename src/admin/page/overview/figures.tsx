// Rate, success and latency, as the overview shows them for each host and for all together.
import type { VNode } from 'preact';
import type { Overview, Traffic } from '../../answers.ts';
import { count, milliseconds, percent, rate } from '../shared/format.ts';
import type { Tone } from '../shared/parts.tsx';
import { LiveText } from '../shared/selection.tsx';
import { LineChart, RateChart } from './charts.tsx';

interface Props {
  /** Of the last minute. */
  readonly value: string;
  /** Of all the time since Postern started. */
  readonly note: string;
  readonly tone?: Tone;
  /** Its chart. */
  readonly children?: VNode;
}

function Figure({ value, note, tone = '', children }: Props): VNode {
  return (
    <div class="figure">
      <div>
        <LiveText tag="strong" class={tone}>
          {value}
        </LiveText>
        <LiveText tag="small" class="quiet">
          {note}
        </LiveText>
      </div>
      {children && <div class={`plot ${tone}`}>{children}</div>}
    </div>
  );
}

function toneOf({ calls, succeeded }: Traffic['recent']): Tone {
  if (succeeded >= calls * 0.99) return '';
  return succeeded >= calls * 0.9 ? 'waiting' : 'bad';
}

interface Of {
  readonly traffic: Traffic;
  readonly reading: Overview;
}

/** A process that has only just started would otherwise turn one call into a great rate. */
const perSecond = (events: number, { recent_ms }: Overview): number => (events * 1000) / Math.max(recent_ms, 1000);

export function RateFigure({ traffic: { recent, calls, steps }, reading }: Of): VNode {
  return (
    <Figure value={rate(perSecond(recent.calls, reading))} note={`${count(calls)} in all`}>
      <RateChart steps={steps} places={reading.step_count} />
    </Figure>
  );
}

export function SuccessFigure({ traffic, reading }: Of): VNode {
  const { recent, steps } = traffic;
  return (
    <Figure
      value={percent(recent.succeeded, recent.calls)}
      note={`${percent(traffic.succeeded, traffic.calls)} overall`}
      tone={toneOf(recent)}
    >
      <LineChart
        steps={steps}
        places={reading.step_count}
        pick={({ calls, succeeded }) => (calls > 0 ? succeeded / calls : null)}
        top={1}
      />
    </Figure>
  );
}

export function LatencyFigure({ traffic: { recent, p95_ms, steps }, reading }: Of): VNode {
  return (
    <Figure value={milliseconds(recent.p95_ms)} note={`${milliseconds(p95_ms)} overall`}>
      <LineChart steps={steps} places={reading.step_count} pick={(step) => step.p95_ms} />
    </Figure>
  );
}

export function RetryFigure({ traffic: { recent, retries }, reading }: Of): VNode {
  return <Figure value={rate(perSecond(recent.retries, reading))} note={`${count(retries)} in all`} />;
}

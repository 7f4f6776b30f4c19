import type { ComponentChildren, VNode } from 'preact';
import type { Overview, Status, StoreCounts } from '../../answers.ts';
import type { Latest } from '../api/poll.ts';
import { age, count } from '../shared/format.ts';
import type { Tone } from '../shared/parts.tsx';
import { linkTo } from '../shared/route.ts';
import { LiveText } from '../shared/selection.tsx';
import { LatencyFigure, RateFigure, SuccessFigure } from './figures.tsx';

const STATUSES: ReadonlyArray<readonly [Status, Tone]> = [
  ['pending', 'waiting'],
  ['delivered', ''],
  ['dead', 'bad'],
];

function Counts({ counts }: { counts: StoreCounts }): VNode {
  return (
    <>
      <div class="counts">
        {STATUSES.map(([status, tone]) => (
          <a key={status} href={linkTo({ status })}>
            <LiveText tag="strong" class={counts[status] > 0 ? tone : ''}>
              {count(counts[status])}
            </LiveText>{' '}
            <small class="quiet">{status}</small>
          </a>
        ))}
      </div>
      {counts.pending > 0 && (
        <LiveText tag="small" class="oldest quiet">
          Oldest pending: {age(counts.oldest_pending_age_seconds)}
        </LiveText>
      )}
    </>
  );
}

function Tile({ id, title, children }: { id: string; title: string; children: ComponentChildren }): VNode {
  return (
    <section class="card">
      <h2>{title}</h2>
      <div id={id}>{children}</div>
    </section>
  );
}

export function Tiles({ reading, counts }: { reading: Overview | undefined; counts: Latest<StoreCounts> }): VNode {
  const all = reading && { traffic: reading.total, reading };
  return (
    <div id="tiles">
      <Tile id="all-rate" title="Calls">
        {all && <RateFigure {...all} />}
      </Tile>
      <Tile id="all-success" title="Success">
        {all && <SuccessFigure {...all} />}
      </Tile>
      <Tile id="all-latency" title="Latency, p95">
        {all && <LatencyFigure {...all} />}
      </Tile>
      <Tile id="stored" title={reading?.store === 'shared' ? "The fleet's store" : 'In the store'}>
        {reading?.store === 'none' ? (
          <p>
            Nothing is kept.
            <small class="quiet">
              To keep calls that fail, set <code>delivery.record</code> or <code>delivery.mode</code>.
            </small>
          </p>
        ) : (
          counts.answer && <Counts counts={counts.answer} />
        )}
        {counts.refusal && <p class="bad">{counts.refusal.explanation}</p>}
      </Tile>
    </div>
  );
}

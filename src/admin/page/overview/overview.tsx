// The screen that the page opens on: what this process is doing now, and what the store holds.

import type { VNode } from 'preact';
import { useRef, useState } from 'preact/hooks';
import { CONDITIONS } from '../../../telemetry/stats/condition.ts';
import type { HostBacklogs, Overview } from '../../answers.ts';
import { api } from '../api/client.ts';
import { useLatestAnswer } from '../api/poll.ts';
import { PauseList } from '../pauses/pause-list.tsx';
import { age, count, plural, timeOfDay } from '../shared/format.ts';
import type { Visit } from '../shared/route.ts';
import { Backlog, scopeOf } from './backlog.tsx';
import { type Entry, entriesOf, HostTable } from './host-table.tsx';
import { LatestCalls } from './latest-calls.tsx';
import { Tiles } from './tiles.tsx';

/** The store's list can be of 10,000 hosts, and a long one is read less often. */
const waitAfterHosts = ({ data }: HostBacklogs): number | undefined => (data.length > 500 ? 10_000 : undefined);

function summaryOf(entries: readonly Entry[]): string {
  const hostsOf = (some: readonly Entry[]): number => new Set(some.map(({ host }) => host)).size;
  const named = entries.filter(({ host }) => host !== 'other');
  // One of the hosts under `other` that fails is named itself.
  const counted = named.some(({ traffic }) => !traffic) ? named : entries;
  const troubled = CONDITIONS.flatMap((condition) => {
    const found = hostsOf(counted.filter((entry) => entry.condition === condition));
    return found > 0 && condition !== 'healthy' ? `${count(found)} ${condition}` : [];
  });
  const hosts = `${plural(hostsOf(named), 'host')}${named.length < entries.length ? ' and “other”' : ''}`;
  return entries.length === 0 ? '' : `${hosts}, ${troubled.join(', ') || 'none in trouble'}`;
}

function spanOf({ hostname, recent_ms: ms, step_ms, step_count }: Overview): string {
  const whole = ms >= step_ms * (step_count - 1);
  return `This process, on ${hostname}, over ${whole ? 'the last minute' : `the ${age(ms / 1000)} since it started`}`;
}

/** What to say if the figures are no longer those of the process that the operator was looking at. */
function useChangeOfProcess(reading: Overview | undefined): string {
  const seen = useRef({ reading, news: '' });
  const before = seen.current.reading;
  if (reading && before && reading.started_at !== before.started_at) {
    seen.current.news =
      reading.hostname === before.hostname
        ? `Postern restarted at ${timeOfDay.format(new Date(reading.started_at))}, and its figures began again.`
        : `Another process answers now, in place of the one on ${before.hostname}.`;
  }
  seen.current.reading = reading ?? before;
  return seen.current.news;
}

/** A link to a fragment would change the address, which says what is on show. */
function SkipLink({ to, children }: { to: string; children: string }): VNode {
  return (
    <button class="skip" type="button" onClick={() => document.querySelector<HTMLElement>(to)?.focus()}>
      {children}
    </button>
  );
}

export function OverviewScreen({ visit }: { visit: Visit | undefined }): VNode | null {
  const [filter, setFilter] = useState('');
  const { answer: reading, refusal } = useLatestAnswer(visit, api.overview);
  const withStore = reading && reading.store !== 'none' ? visit : undefined;
  const counts = useLatestAnswer(withStore, api.counts);
  const backlogs = useLatestAnswer(withStore, api.hosts, waitAfterHosts);
  const pauses = useLatestAnswer(withStore, api.pauses);
  const news = useChangeOfProcess(reading);
  if (!visit) return null;
  const paused = pauses.answer?.data.filter(({ kind }) => kind === 'paused') ?? [];
  const entries = reading ? entriesOf(reading, paused) : [];
  const wanted = filter.trim().toLowerCase();

  return (
    <div id="overview">
      <div class="title">
        <h1 tabIndex={-1}>Overview</h1>
        {reading && reading.calls.length > 0 && <SkipLink to="#calls-card h2">Skip to the latest calls</SkipLink>}
        <p id="summary" class="quiet">
          {refusal?.message ?? summaryOf(entries)}
        </p>
        <p id="restart" class="waiting" role="status">
          {news}
        </p>
        <p id="span" class="quiet aside">
          {reading && spanOf(reading)}
        </p>
      </div>
      <Tiles reading={reading} counts={counts} />
      {reading && (
        <>
          <PauseList pauses={pauses} scope={scopeOf(reading)} wanted={wanted} />
          <HostTable reading={reading} entries={entries} wanted={wanted}>
            <input
              id="host-filter"
              class="aside"
              type="search"
              aria-label="Filter hosts"
              placeholder="Filter hosts"
              autocomplete="off"
              spellcheck={false}
              value={filter}
              onInput={({ currentTarget }) => setFilter(currentTarget.value)}
            />
          </HostTable>
          {withStore && <Backlog reading={reading} backlogs={backlogs} pauses={paused} wanted={wanted} />}
          <LatestCalls calls={reading.calls} />
        </>
      )}
    </div>
  );
}

import type { VNode } from 'preact';
import { useRef } from 'preact/hooks';
import { covers } from '../../../queue/pauses/covers.ts';
import { CONDITIONS, type Condition, conditionOf, waitingAt } from '../../../telemetry/stats/condition.ts';
import type { HostTraffic, Overview, Pause, Setback } from '../../answers.ts';
import { PauseButton } from '../pauses/actions.tsx';
import { count, plural } from '../shared/format.ts';
import { Badge, EmptyState } from '../shared/parts.tsx';
import { linkTo } from '../shared/route.ts';
import { LiveText } from '../shared/selection.tsx';
import { type Row, TableBody, useSteadyRows } from '../shared/table.tsx';
import { LatencyFigure, RateFigure, RetryFigure, SuccessFigure } from './figures.tsx';
import { LastFailure, Waits } from './reason.tsx';

const MAX_ROWS = 50;
/** Hosts past `metrics.maxHosts` are counted together, under a name that no delivery has. */
const OTHER = 'other';

/** A row of figures, or a host under `other` of which only a failure is known. */
export interface Entry {
  readonly host: string;
  readonly destination: string;
  readonly condition: Condition;
  readonly failure: Setback | null;
  readonly traffic?: HostTraffic;
}

export function entriesOf({ hosts, other_failures }: Overview, pauses: readonly Pause[]): Entry[] {
  const entries = [
    ...hosts.map((traffic): Entry => {
      const { host, destination, last_failure: failure } = traffic;
      return { host, destination, condition: conditionOf(traffic), failure, traffic };
    }),
    ...other_failures.map(
      (failure): Entry => ({
        host: failure.host ?? '',
        destination: failure.destination,
        condition: 'failing',
        failure,
      }),
    ),
  ];
  const isPaused = ({ host, destination }: Entry): boolean => pauses.some((pause) => covers(pause, host, destination));
  return entries.map((entry) => (isPaused(entry) ? { ...entry, condition: 'paused' } : entry));
}

const keyOf = ({ destination, host }: Entry): string => `${destination} ${host}`;

const hasFailures = ({ traffic }: Entry): boolean => !traffic || traffic.recent.succeeded < traffic.recent.calls;
const hasReason = (entry: Entry): boolean =>
  entry.condition === 'healthy' ? hasFailures(entry) : entry.condition !== 'paused';

function Trouble({ entry, reading }: { entry: Entry; reading: Overview }): VNode {
  const { host, destination, condition, failure, traffic } = entry;
  return (
    <td class="trouble">
      <div>
        {failure && (condition !== 'waiting' || hasFailures(entry)) && (
          <LastFailure failure={failure} now={reading.at} />
        )}
        {traffic && condition !== 'healthy' && <Waits waiting={traffic.waiting} />}
      </div>
      {host !== OTHER && <PauseButton host={host} destination={destination} />}
    </td>
  );
}

function HostCells({ entry, reading }: { entry: Entry; reading: Overview }): VNode {
  const { host, destination, condition, traffic } = entry;
  const waiting = traffic ? waitingAt(traffic) : 0;
  return (
    <>
      <td class="name">
        {reading.store === 'none' || host === OTHER ? (
          <strong>{host}</strong>
        ) : (
          <a href={linkTo({ destination, host })}>{host}</a>
        )}
        <LiveText tag="small" class="quiet">
          {destination}
          {/* What goes through a tunnel is in none of the figures. */}
          {traffic && traffic.tunnels > 0 && ` · ${plural(traffic.tunnels, 'tunnel')}`}
          {waiting > 0 && ` · ${count(waiting)} under way`}
        </LiveText>
      </td>
      <td class="state">
        <Badge state={condition} />
      </td>
      {traffic ? (
        <>
          <td data-label="Calls">
            <RateFigure traffic={traffic} reading={reading} />
          </td>
          <td data-label="Success">
            <SuccessFigure traffic={traffic} reading={reading} />
          </td>
          <td data-label="Latency, p95">
            <LatencyFigure traffic={traffic} reading={reading} />
          </td>
          <td class="retries" data-label="Retries">
            <RetryFigure traffic={traffic} reading={reading} />
          </td>
        </>
      ) : (
        <td class="uncounted quiet">Its last call failed. Its figures are under “{OTHER}”.</td>
      )}
      {hasReason(entry) && <Trouble entry={entry} reading={reading} />}
    </>
  );
}

/** Those in trouble come first. Which others fit depends on their calls, but their order does not, so rows stay put. */
function chosen(entries: readonly Entry[]): Entry[] {
  // A call that is under way for a moment must not move its row.
  const rank = ({ condition }: Entry): number => CONDITIONS.indexOf(condition === 'waiting' ? 'healthy' : condition);
  const busy = ({ traffic }: Entry): number => (traffic ? traffic.recent.calls + waitingAt(traffic) : 0);
  const ever = ({ traffic }: Entry): number => traffic?.calls ?? 0;
  return entries
    .toSorted((a, b) => rank(a) - rank(b) || busy(b) - busy(a) || ever(b) - ever(a))
    .slice(0, MAX_ROWS)
    .sort((a, b) => rank(a) - rank(b) || a.host.localeCompare(b.host) || a.destination.localeCompare(b.destination));
}

interface Props {
  readonly reading: Overview;
  readonly entries: readonly Entry[];
  /** In lower case. */
  readonly wanted: string;
  readonly children: VNode;
}

export function HostTable({ reading, entries, wanted, children: filter }: Props): VNode {
  const body = useRef<HTMLTableSectionElement>(null);
  const matching = entries.filter((entry) => keyOf(entry).toLowerCase().includes(wanted));
  const fresh = chosen(matching).map(
    (entry): Row => ({
      key: keyOf(entry),
      tall: hasReason(entry),
      cells: <HostCells entry={entry} reading={reading} />,
    }),
  );
  const rows = useSteadyRows(fresh, body, `${reading.started_at} ${wanted}`);
  return (
    <section class="card listing">
      <div class="head">
        <h2>Hosts</h2>
        <p class="quiet">This process</p>
        {filter}
      </div>
      <table id="host-table">
        <thead>
          <tr>
            <th>Host</th>
            <th>State</th>
            <th>Calls</th>
            <th>Success</th>
            <th>Latency, p95</th>
            <th>Retries</th>
          </tr>
        </thead>
        <TableBody id="hosts" body={body} rows={rows} />
      </table>
      <div id="no-hosts">
        {entries.length === 0 ? (
          <EmptyState title="No calls yet">
            <p>A host appears here with the first call that the app sends to it.</p>
          </EmptyState>
        ) : (
          matching.length === 0 && <EmptyState title="No host matches" />
        )}
      </div>
      <p id="hosts-cut" class="foot quiet">
        {matching.length > MAX_ROWS &&
          `${MAX_ROWS} of ${count(matching.length)} rows are shown: those in trouble, then the busiest. The filter finds the rest.`}
      </p>
      {entries.some(({ host }) => host === OTHER) && (
        <p id="about-other" class="foot quiet">
          “{OTHER}” adds up the hosts past metrics.maxHosts, and calls that named no host. One of those is listed by
          name only while its last call has failed.
        </p>
      )}
    </section>
  );
}

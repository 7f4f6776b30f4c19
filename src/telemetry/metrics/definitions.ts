/** Every metric of Postern's own. To add one, add it to the list below and to docs/reference/metrics.md. */
import { VERSION } from '../../base/version.ts';
import type { Expiry } from '../../config/files/context.ts';
import type { QueueGauges } from '../../queue/contract.ts';
import type { Hosts } from '../stats/hosts.ts';
import { BUCKETS, type DestinationStats, type HostStats, type Stats } from '../stats/stats.ts';
import type { Metric, Sample } from './scrape.ts';

/** What is read from the rest of the process at each scrape. */
export interface MetricSources {
  callsInFlight(): number;
  bufferedBytes(): number;
  breakersOpen(): number;
  endpointsPaced(): number;
  expiries(): Iterable<Expiry>;
  queue(): QueueGauges | undefined;
  fleetMembers(): number;
  pauses(): Readonly<Record<string, number>>;
  notificationsPending(): number | undefined;
  storeBytes(): number | undefined;
  hosts(): Hosts;
}

const metric =
  (type: Metric['type']) =>
  (name: string, help: string, samples: Metric['samples']): Metric => ({
    type,
    name: `postern_${name}`,
    help,
    samples,
  });
const counter = metric('counter');
const gauge = metric('gauge');

/** A series with no labels, which is absent while it has no value. */
const single = (value: number | undefined): Sample[] => (value === undefined ? [] : [{ labels: {}, value }]);

/** A series for each value of one label. */
const by = (label: string, values: Iterable<readonly [string, number]>, others?: Sample['labels']): Sample[] =>
  Array.from(values, ([key, value]) => ({ labels: { ...others, [label]: key }, value }));

function* destinationsOf({ destinations }: Stats): Iterable<[string, DestinationStats]> {
  // A copy, since reloads in mid-scrape could remove a destination and add it again, and its series would repeat.
  for (const name of [...destinations.keys()]) {
    const destination = destinations.get(name);
    if (destination) yield [name, destination];
  }
}

function perHost(stats: Stats, read: (host: HostStats, labels: Sample['labels']) => Sample[]): Metric['samples'] {
  return function* () {
    for (const [destination, { hosts }] of destinationsOf(stats))
      for (const [host, each] of hosts) yield* read(each, { destination, host });
  };
}

function durations(name: string, help: string, stats: Stats, kind: 'calls' | 'attempts'): Metric {
  const [bucket, sum, count] = [`postern_${name}_bucket`, `postern_${name}_sum`, `postern_${name}_count`];
  return metric('histogram')(name, help, function* () {
    for (const [destination, { [kind]: histogram }] of destinationsOf(stats)) {
      let total = 0;
      const buckets = histogram.counts.map((calls, i): Sample => {
        total += calls;
        return { metricName: bucket, labels: { destination, le: BUCKETS[i] ?? '+Inf' }, value: total };
      });
      yield* [
        ...buckets,
        { metricName: sum, labels: { destination }, value: histogram.sum },
        { metricName: count, labels: { destination }, value: total },
      ];
    }
  });
}

export function metricsOf(stats: Stats, sources: MetricSources): Metric[] {
  return [
    counter(
      'calls_total',
      'Calls from the app, by how they ended.',
      perHost(stats, ({ calls }, labels) => by('outcome', calls, labels)),
    ),
    counter(
      'attempts_total',
      'Tries at a receiver, by status class or error code.',
      perHost(stats, ({ attempts }, labels) => by('result', attempts, labels)),
    ),
    counter(
      'retries_total',
      "Attempts after a call's first, by what the one before met.",
      perHost(stats, ({ retries }, labels) => by('reason', retries, labels)),
    ),
    counter(
      'tunnels_total',
      'Opaque TLS tunnels opened, whose calls get no retries.',
      perHost(stats, ({ tunnels: value }, labels) => (value > 0 ? [{ labels, value }] : [])),
    ),
    counter(
      'intercept_refusals_total',
      "Connections on which the app refused Postern's certificate.",
      perHost(stats, ({ interceptRefusals: value }, labels) => (value > 0 ? [{ labels, value }] : [])),
    ),
    durations(
      'call_duration_seconds',
      "From a call's head to the end of its response, waits included.",
      stats,
      'calls',
    ),
    durations(
      'attempt_duration_seconds',
      "From an attempt's start to its response head or failure.",
      stats,
      'attempts',
    ),
    gauge('calls_in_flight', 'Calls accepted and not yet answered, with open tunnels and WebSockets.', () =>
      single(sources.callsInFlight()),
    ),
    gauge('calls_waiting', 'Calls in backoff, or held by a breaker, a pace or a limit.', () => single(stats.waiting)),
    gauge('buffered_bytes', 'Bytes held for replay, against limits.maxBuffered.', () =>
      single(sources.bufferedBytes()),
    ),
    gauge('breakers_open', 'Endpoints and hosts whose calls are being held.', () => single(sources.breakersOpen())),
    gauge('endpoints_paced', 'Endpoints and hosts whose calls go at a learnt pace.', () =>
      single(sources.endpointsPaced()),
    ),
    gauge('certificate_expiry_timestamp_seconds', 'When a certificate expires, in Unix time.', () =>
      Array.from(sources.expiries(), ({ kind, name, at }) => ({ labels: { kind, name }, value: at / 1000 })),
    ),
    counter('config_reloads_total', 'Reloads of the config, by result.', () => by('result', stats.reloads)),
    gauge('config_last_reload_successful', '0 while the config on disk is one that was refused, else 1.', () =>
      single(Number(stats.lastReloadSucceeded)),
    ),
    gauge('deliveries', 'Stored calls, by status.', () => {
      const queue = sources.queue();
      return queue ? by('status', Object.entries({ pending: queue.pending, dead: queue.dead })) : [];
    }),
    gauge('oldest_pending_delivery_age_seconds', 'The age of the oldest stored call that is still pending.', () => {
      const queue = sources.queue();
      return single(queue && queue.oldestPendingAgeMs / 1000);
    }),
    gauge(
      'fleet_members',
      'Processes that share this queue, as this one sees it; 0 while this one is out of touch.',
      () => single(sources.fleetMembers()),
    ),
    gauge('pauses', 'Paused places and disabled endpoints, as this process knows them.', () =>
      by('kind', Object.entries(sources.pauses())),
    ),
    gauge('notifications_pending', 'Events that notify.url has yet to take.', () =>
      single(sources.notificationsPending()),
    ),
    gauge('store_bytes', "The size of SQLite's files together.", () => single(sources.storeBytes())),
    gauge('store_max_bytes', 'The value of store.maxSize.', () => single(stats.maxStoreBytes)),
    counter('records_dropped_total', 'Calls that delivery.record asked for and that were not kept.', () =>
      by('reason', stats.unrecorded),
    ),
    gauge('build_info', "Always 1; the label is Postern's version.", () => by('version', [[VERSION, 1]])),
  ];
}

/** The only file that imports prom-client. It is loaded by the first scrape. */
import { collectDefaultMetrics, type Metric, Registry } from 'prom-client';
import type { Expiry } from '../config/context.ts';
import type { QueueGauges } from '../queue/contract.ts';
import { VERSION } from '../version.ts';
import { BUCKETS, type Durations, type HostTally, type Tally } from './tally.ts';

/** What is read from the rest of the process at each scrape. */
export interface Readings {
  callsInFlight(): number;
  bufferedBytes(): number;
  breakersOpen(): number;
  expiries(): Iterable<Expiry>;
  queue(): QueueGauges | undefined;
}

interface Sample {
  readonly labels: Record<string, string>;
  readonly value: number;
  readonly metricName?: string;
}

function* histogram(name: string, destination: string, { counts, sum }: Durations): Iterable<Sample> {
  let total = 0;
  for (const [i, count] of counts.entries()) {
    total += count;
    yield { metricName: `${name}_bucket`, labels: { destination, le: String(BUCKETS[i] ?? '+Inf') }, value: total };
  }
  yield { metricName: `${name}_sum`, labels: { destination }, value: sum };
  yield { metricName: `${name}_count`, labels: { destination }, value: total };
}

export function createRegistry(tally: Tally, readings: Readings): Registry {
  const registry = new Registry();
  const add = (type: string, shortName: string, help: string, samples: (name: string) => Iterable<Sample>): void => {
    const name = `postern_${shortName}`;
    // The registry asks a metric only for `get`. prom-client's own classes would keep a second copy of every series.
    registry.registerMetric({
      name,
      type,
      get: () => ({ name, help, type, values: [...samples(name)] }),
    } as unknown as Metric);
  };
  const gauge = (name: string, help: string, read: () => number | undefined): void =>
    add('gauge', name, help, () => [read()].flatMap((value) => (value === undefined ? [] : [{ labels: {}, value }])));
  const perHost = (name: string, help: string, counts: (host: HostTally) => [Record<string, string>, number][]): void =>
    add('counter', name, help, function* () {
      for (const [destination, { hosts }] of tally.destinations) {
        for (const [host, each] of hosts)
          for (const [more, value] of counts(each)) yield { labels: { destination, host, ...more }, value };
      }
    });
  const durations = (kind: 'calls' | 'attempts', name: string, help: string): void =>
    add('histogram', name, help, function* (fullName) {
      for (const [destination, each] of tally.destinations) yield* histogram(fullName, destination, each[kind]);
    });

  perHost('calls_total', 'Calls from the app, by how they ended.', ({ calls }) =>
    [...calls].map(([outcome, n]) => [{ outcome }, n]),
  );
  perHost('attempts_total', 'Tries at a receiver, by status class or error code.', ({ attempts }) =>
    [...attempts].map(([result, n]) => [{ result }, n]),
  );
  perHost('retries_total', "Attempts after a call's first, by what the one before met.", ({ retries }) =>
    [...retries].map(([reason, n]) => [{ reason }, n]),
  );
  perHost('tunnels_total', 'Opaque TLS tunnels opened, whose calls get no retries.', ({ tunnels }) =>
    tunnels > 0 ? [[{}, tunnels]] : [],
  );
  durations('calls', 'call_duration_seconds', "From a call's head to the end of its response, waits included.");
  durations('attempts', 'attempt_duration_seconds', "From an attempt's start to its response head or failure.");
  gauge(
    'calls_in_flight',
    'Calls accepted and not yet answered, with open tunnels and WebSockets.',
    readings.callsInFlight,
  );
  gauge('calls_waiting', 'Calls in backoff, or held by a breaker or limiter.', () => tally.waiting);
  gauge('buffered_bytes', 'Bytes held for replay, against limits.maxBuffered.', readings.bufferedBytes);
  gauge('breakers_open', 'Endpoints and hosts whose calls are being held.', readings.breakersOpen);
  add('gauge', 'certificate_expiry_timestamp_seconds', 'When a certificate expires, in Unix time.', () =>
    [...readings.expiries()].map(({ kind, name, at }) => ({ labels: { kind, name }, value: at / 1000 })),
  );
  add('counter', 'config_reloads_total', 'Reloads of the config, by result.', () =>
    [...tally.reloads].map(([result, value]) => ({ labels: { result }, value })),
  );
  gauge('config_last_reload_successful', '0 while the config on disk is one that was refused, else 1.', () =>
    Number(tally.lastReloadSucceeded),
  );
  add('gauge', 'deliveries', 'Stored calls, by status.', () => {
    const queue = readings.queue();
    return queue ? (['pending', 'dead'] as const).map((status) => ({ labels: { status }, value: queue[status] })) : [];
  });
  gauge('oldest_pending_delivery_age_seconds', 'The age of the oldest stored call that is still pending.', () => {
    const queue = readings.queue();
    return queue && queue.oldestPendingAgeMs / 1000;
  });
  add('gauge', 'build_info', "Always 1; the label is Postern's version.", () => [
    { labels: { version: VERSION }, value: 1 },
  ]);

  // The default precision would wake an idle sidecar a hundred times a second.
  collectDefaultMetrics({ register: registry, eventLoopMonitoringPrecision: 100 });
  // These three are gauges named like counters, which Prometheus's linter rejects; the same data is there by type.
  for (const kind of ['handles', 'requests', 'resources']) registry.removeSingleMetric(`nodejs_active_${kind}_total`);
  return registry;
}

/**
 * Has prom-client write the page, a piece at a time. A thousand destinations make over 40,000 series. One registry
 * would hold them all at once, as objects and as text, while every call waited. This file is loaded by the first scrape.
 */
import { setImmediate } from 'node:timers/promises';
import { AggregatorRegistry, collectDefaultMetrics, Registry } from 'prom-client';

/** Enough that the turns of a busy event loop don't add up to a timeout, and few enough to take about 2 ms. */
const PIECE_SAMPLES = 500;
const COMMENTS = /^(?:#.*\n)+/;

/** As `Registry.getMetricsAsJSON` gives one. Only a histogram's have names of their own. */
export interface Sample {
  readonly metricName?: string;
  readonly labels: Readonly<Record<string, string | number>>;
  readonly value: number;
}

export interface Metric {
  readonly name: string;
  readonly type: 'counter' | 'gauge' | 'histogram';
  readonly help: string;
  /** Read as the page is sent. Calls can end between two samples, so those that must agree are read together. */
  samples(): Iterable<Sample>;
}

function take(samples: Iterator<Sample>, most: number): Sample[] {
  const taken: Sample[] = [];
  while (taken.length < most) {
    const next = samples.next();
    if (next.done) break;
    taken.push(next.value);
  }
  return taken;
}

/** `aggregate` is prom-client's way to make a registry of values counted elsewhere; a `Histogram` can only observe. */
function textOf({ name, type, help }: Metric, values: readonly Sample[]): Promise<string> {
  return AggregatorRegistry.aggregate([[{ name, type, help, values, aggregator: 'first' }]]).metrics();
}

/** How far one scrape has got. Between pieces it holds no samples and no text, so many fit in a small heap. */
class Cursor {
  readonly #left: Metric[];
  /** Of the first that is left, once it has been begun. */
  #samples: Iterator<Sample> | undefined;

  constructor(metrics: readonly Metric[]) {
    this.#left = [...metrics];
  }

  get done(): boolean {
    return this.#left.length === 0;
  }

  /** As bytes, which wait for a slow reader outside the heap. */
  async nextPiece(): Promise<Buffer> {
    let [piece, room] = ['', PIECE_SAMPLES];
    for (let metric = this.#left[0]; metric && room > 0; metric = this.#left[0]) {
      const begun = this.#samples !== undefined;
      this.#samples ??= metric.samples()[Symbol.iterator]();
      const values = take(this.#samples, room);
      const text = await textOf(metric, values);
      // Prometheus refuses a second HELP or TYPE line for a metric.
      piece += begun ? text.replace(COMMENTS, '') : text;
      room -= values.length;
      if (room > 0) {
        piece += '\n';
        this.#left.shift();
        this.#samples = undefined;
      }
    }
    return Buffer.from(piece);
  }
}

/** Its collectors can't be stopped, so a process has one set, however many pages it makes. */
let ofProcess: Registry | undefined;

function processMetrics(): Registry {
  if (ofProcess) return ofProcess;
  const registry = new Registry();
  // The default precision would wake an idle sidecar a hundred times a second.
  collectDefaultMetrics({ register: registry, eventLoopMonitoringPrecision: 100 });
  // These three are gauges named like counters, which Prometheus's linter rejects; the same data is there by type.
  for (const kind of ['handles', 'requests', 'resources']) registry.removeSingleMetric(`nodejs_active_${kind}_total`);
  ofProcess = registry;
  return registry;
}

/** The given metrics, and then prom-client's own of the process. */
export class MetricsPage {
  readonly #metrics: readonly Metric[];
  readonly #process = processMetrics();
  readonly contentType = this.#process.contentType;
  #lastTurn = Promise.resolve();

  constructor(metrics: readonly Metric[]) {
    this.#metrics = metrics;
  }

  /** A piece is made only when the last has been taken, so a slow reader holds no more than one. */
  async *scrape(): AsyncIterable<Buffer> {
    const cursor = new Cursor(this.#metrics);
    while (!cursor.done) {
      await this.#turn();
      yield cursor.nextPiece();
    }
    await this.#turn();
    yield Buffer.from(await this.#process.metrics());
  }

  /** All scrapes together make one piece in a turn of the event loop, so many at once delay a call no more than one. */
  #turn(): Promise<void> {
    this.#lastTurn = this.#lastTurn.then(() => setImmediate());
    return this.#lastTurn;
  }
}

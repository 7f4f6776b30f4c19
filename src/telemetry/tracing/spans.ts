/** Spans are made once their work is over, with the ids that the pipeline chose. Nothing here is on a call's way. */
import { type Attributes, ROOT_CONTEXT, SpanKind, SpanStatusCode, TraceFlags, trace } from '@opentelemetry/api';
import { OTLPTraceExporter } from '@opentelemetry/exporter-trace-otlp-http';
import { defaultResource, detectResources, envDetector, resourceFromAttributes } from '@opentelemetry/resources';
import { BatchSpanProcessor, type SpanExporter, TracerProvider } from '@opentelemetry/sdk-trace';
import { type Clock, within } from '../../base/clock.ts';
import type { Logger } from '../../base/logger.ts';
import { VERSION } from '../../base/version.ts';
import type { Tracing } from '../../config/policy/tracing.ts';
import type { CallHead } from '../../pipeline/call/call.ts';
import type { Trace } from '../../pipeline/call/trace.ts';
import type { Attempted } from '../../pipeline/dependencies.ts';
import type { Outcome, Summary } from '../../pipeline/stage.ts';
import type { Failure } from '../../wire/failure.ts';
import { newSpanId } from '../../wire/trace-context.ts';
import type { Subscriber } from '../subscriber.ts';

/** A batch is encoded in one go, on the thread that serves calls, so it is small. */
const BATCH = { maxExportBatchSize: 128, maxQueueSize: 4096, scheduledDelayMillis: 1000 };
const EXPORT_MS = 10_000;
const CLOSE_MS = 1000;
const WARN_EVERY_MS = 60_000;
const GOOD: ReadonlySet<Outcome> = new Set(['delivered', 'queued', 'deduplicated']);

interface Finished {
  readonly name: string;
  readonly kind: SpanKind;
  readonly spanId: string;
  readonly parentId: string | undefined;
  readonly ms: number;
  /** A status or a code, never a message. */
  readonly error: string | undefined;
  readonly attributes: Attributes;
}

function attributesOf({ route, method, retryId, tags }: CallHead): Attributes {
  const attributes: Attributes = {
    'http.request.method': method,
    'server.address': route.host,
    'server.port': route.port,
    'postern.destination': route.policy.name,
    'postern.retry_id': retryId,
  };
  for (const [name, value] of Object.entries(tags ?? {})) attributes[`postern.tag.${name}`] = value;
  return attributes;
}

/** An error's message may quote the collector's answer, and with it a header. */
function causeOf(error: Error & { code?: unknown }): string {
  if (typeof error.code === 'number') return `it answered ${error.code}`;
  return typeof error.code === 'string' ? error.code : 'it did not take them in time';
}

export class Spans implements Subscriber {
  readonly #provider: TracerProvider;
  readonly #log: Logger;
  readonly #clock: Clock;
  /** Those of the span being made. The SDK takes ids only from a generator. */
  #ids = { traceId: '', spanId: '' };
  #warnedAt = Number.NEGATIVE_INFINITY;

  constructor({ endpoint, headers }: Tracing, log: Logger, clock: Clock) {
    this.#log = log;
    this.#clock = clock;
    const otlp = new OTLPTraceExporter({ url: endpoint, headers, timeoutMillis: EXPORT_MS });
    const exporter: SpanExporter = {
      export: (spans, done) =>
        otlp.export(spans, (result) => {
          if (result.error) this.#warn(result.error);
          done(result);
        }),
      shutdown: () => otlp.shutdown(),
    };
    this.#provider = new TracerProvider({
      resource: defaultResource()
        .merge(resourceFromAttributes({ 'service.name': 'postern', 'service.version': VERSION }))
        .merge(detectResources({ detectors: [envDetector] })),
      idGenerator: { generateTraceId: () => this.#ids.traceId, generateSpanId: () => this.#ids.spanId },
      spanProcessors: [new BatchSpanProcessor({ exporter, ...BATCH })],
    });
  }

  attempted(call: CallHead, { number, result, ms, spanId }: Attempted): void {
    if (!call.trace) return;
    const status = typeof result === 'number' ? result : undefined;
    this.#add(call.trace, {
      name: `${call.method} attempt`,
      kind: SpanKind.CLIENT,
      spanId: spanId ?? newSpanId(),
      parentId: call.trace.spanId,
      ms,
      error: status === undefined || status >= 400 ? String(result) : undefined,
      attributes: {
        ...attributesOf(call),
        'http.response.status_code': status,
        'http.request.resend_count': number > 1 ? number - 1 : undefined,
        'postern.attempt': number,
      },
    });
  }

  ended(call: CallHead, summary: Summary, status: number | undefined, failure: Failure | undefined, ms: number): void {
    if (!call.trace?.spanId) return;
    this.#add(call.trace, {
      name: `${call.method} call`,
      kind: SpanKind.SERVER,
      spanId: call.trace.spanId,
      parentId: call.trace.parentId,
      ms,
      error: GOOD.has(summary.outcome) ? undefined : (failure?.code ?? String(status ?? summary.outcome)),
      attributes: {
        ...attributesOf(call),
        'http.response.status_code': status,
        'postern.outcome': summary.outcome,
        'postern.attempts': summary.attempts,
      },
    });
  }

  /** Never rejects. */
  close(): Promise<void> {
    return within(this.#clock, CLOSE_MS, this.#provider.shutdown());
  }

  #add({ traceId, link }: Trace, { name, kind, spanId, parentId, ms, error, attributes }: Finished): void {
    const traceFlags = TraceFlags.SAMPLED;
    const parent = parentId && trace.setSpanContext(ROOT_CONTEXT, { traceId, spanId: parentId, traceFlags });
    const links = link ? [{ context: { traceId: link.traceId, spanId: link.spanId, traceFlags } }] : [];
    const end = this.#clock.wall();
    this.#ids = { traceId, spanId };
    const span = this.#provider
      .getTracer('postern', VERSION)
      .startSpan(name, { kind, links, attributes, startTime: end - ms }, parent || ROOT_CONTEXT);
    if (error) span.setAttribute('error.type', error).setStatus({ code: SpanStatusCode.ERROR });
    span.end(end);
  }

  #warn(error: Error): void {
    const now = this.#clock.now();
    if (now - this.#warnedAt < WARN_EVERY_MS) return;
    this.#warnedAt = now;
    this.#log.warn({ cause: causeOf(error) }, 'spans were dropped; check the collector at tracing.endpoint');
  }
}

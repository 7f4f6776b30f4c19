import type { LoadContext } from '../files/context.ts';
import { loadCredential } from '../files/credentials.ts';
import type { Settings } from '../schema/schema.ts';

export interface Tracing {
  /** The whole URL that spans are posted to. */
  readonly endpoint: string;
  readonly headers: Readonly<Record<string, string>>;
  readonly sample: number;
}

/** OpenTelemetry's own ways to turn tracing off. */
const OFF = { OTEL_SDK_DISABLED: 'true', OTEL_TRACES_EXPORTER: 'none', OTEL_TRACES_SAMPLER: 'always_off' };

export async function tracingOf(
  { tracing }: Pick<Settings, 'tracing'>,
  context: LoadContext,
  env: NodeJS.ProcessEnv,
): Promise<Tracing | undefined> {
  if (!tracing) return undefined;
  const headers: [string, string][] = [];
  for (const [name, source] of Object.entries(tracing.headers)) {
    const at = ['tracing', 'headers', name];
    await context.attempt(at, () => headers.push([name, loadCredential(name, source, at, context)]));
  }
  const off = Object.entries(OFF).find(([name, value]) => env[name]?.trim().toLowerCase() === value);
  if (off) {
    context.note(['tracing'], `is off, since ${off.join('=')}; unset that variable to send spans`);
    return undefined;
  }
  return { ...tracing, headers: Object.fromEntries(headers) };
}

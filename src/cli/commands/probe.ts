import { systemClock } from '../../base/clock.ts';
import type { Config } from '../../config/load.ts';
import type { Policy } from '../../config/policy/policy.ts';
import type { Route } from '../../config/policy/router.ts';
import { unescapeSegment } from '../../inbound/target.ts';
import { type Inspection, inspect } from '../../outbound/inspect.ts';
import { Failure } from '../../wire/failure.ts';
import { asHeaderText } from '../../wire/headers.ts';
import { isLoopback, parseAuthority } from '../../wire/host-port.ts';
import { escapeBytes, splitUserinfo } from '../../wire/url.ts';
import { loadFrom } from '../config-source.ts';
import { UsageError } from '../usage.ts';

const URL_PARTS = /^(?:(?:http|ws)(s?):\/\/|(?!\w+:\/\/))([^/?#]+)([^#]*)/i;
const BASE_URL = /^(?:(?:http|ws):\/\/([^/?#]+))?\/to\/(?!https?(?::|%3a)(?:\/|%2f))([^/?#]+)(.*)/i;

function statusRanges(statuses: ReadonlySet<number>): string[] {
  const sorted = [...statuses].sort((a, b) => a - b);
  const ends = sorted.filter((status) => !statuses.has(status + 1));
  return sorted
    .filter((status) => !statuses.has(status - 1))
    .map((start, i) => (start === ends[i] ? `${start}` : `${start}-${ends[i]}`));
}

/** Under the config's own names, with durations in milliseconds and no secret. */
function policyFacts(policy: Policy): Record<string, unknown> {
  const { trustPolicy, rootsFrom, minVersion, maxVersion, pins, identity } = policy.tls.parts;
  const { statuses, except, rules, ...retry } = policy.retry;
  const { via } = policy;
  const { header, dedupe } = policy.idempotency;
  return {
    tls: {
      upgrade: policy.upgrade,
      trustPolicy,
      roots: rootsFrom,
      minVersion,
      maxVersion,
      pins,
      client: identity?.leaf.subject ?? null,
    },
    via: via
      ? {
          url: `${via.tls ? 'https' : 'http'}://${via.origin}`,
          credentials: via.authorization !== undefined,
          resolve: via.resolve,
        }
      : null,
    http2: policy.http2,
    redirects: policy.redirects,
    timeouts: policy.timeouts,
    retry: {
      ...retry,
      statuses: statusRanges(statuses),
      except: statusRanges(except),
      rules: rules.length,
      idHeader: policy.idHeader,
    },
    idempotency: { header, dedupe },
    pacing: policy.pacing,
    breaker: { ...policy.breaker, maxWait: policy.breaker.maxWait ?? null },
    rateLimit: policy.rateLimit ?? null,
    maxConnections: policy.maxConnections,
    maxConnectionAge: policy.maxConnectionAge,
    headers: policy.credentials.map(({ name }) => name),
    explicit: policy.explicit,
    auth: policy.oauth2 ? { oauth2: { tokenHost: policy.oauth2.url.host } } : null,
    signing: policy.signing
      ? { secrets: policy.signing.keys.length, scheme: policy.signing.scheme.name, required: policy.signing.required }
      : null,
    split: policy.split ? { array: policy.split.array.join('.') } : null,
    delivery: { mode: policy.delivery.mode },
  };
}

function verdicts(
  { secure, policy }: Route,
  { failure, addresses, protocol }: Inspection,
): { guard: string; trust: string } {
  const unchecked = policy.via?.resolve === 'proxy' ? 'left to the proxy' : 'not reached';
  const guard = failure?.status === 403 ? 'refused' : addresses.length > 0 ? 'allowed' : unchecked;
  if (!secure) return { guard, trust: 'cleartext' };
  if (failure?.code === 'tls_certificate_error' && !failure.details.via) return { guard, trust: 'refused' };
  const { trustPolicy, pins } = policy.tls.parts;
  return {
    guard,
    trust: !protocol ? 'not reached' : trustPolicy === 'ALL' && pins.length === 0 ? 'not verified' : 'trusted',
  };
}

const DURATIONS = new Set([
  'connect',
  'attempt',
  'idle',
  'total',
  'initialDelay',
  'maxDelay',
  'plus',
  'maxWait',
  'maxConnectionAge',
]);

function inline(value: unknown, key = ''): string {
  if (value === null || (Array.isArray(value) && value.length === 0)) return 'none';
  if (value === '') return '""';
  if (Array.isArray(value)) return value.join(' ');
  if (typeof value !== 'object') return DURATIONS.has(key) ? `${value}ms` : String(value);
  const fields = Object.entries(value)
    .map(([name, each]) => `${name} ${inline(each, name)}`)
    .join(', ');
  return key ? `(${fields})` : fields;
}

function print(target: string, route: Route, found: Inspection): void {
  const { guard, trust } = verdicts(route, found);
  const rows: [string, string][] = [
    ['Target', target],
    ['Destination', route.policy.name],
    ...Object.entries(policyFacts(route.policy)).map(([name, value]): [string, string] => [
      `  ${name}`,
      inline(value, DURATIONS.has(name) ? name : ''),
    ]),
    [
      'Addresses',
      found.addresses.map(({ address, allowed }) => `${address}${allowed ? '' : ' (refused)'}`).join(', ') || 'none',
    ],
    ['Guard', guard],
    ...found.certificates.flatMap(({ subject, issuer, issuer_url, names, not_after, pin }, i): [string, string][] => [
      [`Certificate ${i + 1}`, `${subject}${names ? ` (${names})` : ''}`],
      ['', `issued by ${issuer}${issuer_url ? ` (${issuer_url})` : ''}, valid until ${not_after}`],
      ['', `pin ${pin}`],
    ]),
    ['Trust', `${trust}${found.protocol ? ` (${found.protocol})` : ''}`],
    ['Result', found.failure ? `${found.failure.code}: ${found.failure.message}` : 'ok: a call would be sent'],
  ];
  // A certificate's text is the receiver's, and must not be able to drive the terminal.
  for (const [label, text] of rows) console.log(`${label.padEnd(18)} ${text.replace(/\p{Cc}/gu, '?')}`);
}

/** The route that a call to `typed` would take. An app's base URL stands for the receiver that it names. */
function routeOf(typed: string, { router, proxy }: Config): Route | Failure {
  const url = escapeBytes(asHeaderText(typed.trim()));
  const [, base, segment, below] = BASE_URL.exec(url) ?? [];
  const self = base === undefined ? undefined : parseAuthority(splitUserinfo(base)[1]);
  const unwraps = base === undefined || (self?.port === proxy.listen.port && isLoopback(self.host));
  const [, secure, authority, path = ''] =
    URL_PARTS.exec(segment && unwraps ? `http://${unescapeSegment(segment)}${below}` : url) ?? [];
  if (authority === undefined) throw new UsageError('probe needs an http:// or https:// URL');
  return router.route(secure ? 'https' : 'http', authority, path.startsWith('/') ? path : `/${path}`);
}

/** Outside `capture.gid`, the rules would bring the probe to Postern, and it would judge Postern's certificate. */
function avoidCapture({ ports, gid }: Config['capture']): void {
  if (ports.length === 0 || process.getegid?.() === gid) return;
  try {
    process.setegid?.(gid);
  } catch {
    console.error(
      `postern: where capture's rules are installed, this shows Postern in place of the receiver; run it in the sidecar's container, or in group ${gid}`,
    );
  }
}

export async function probe(url: string, flag: string | undefined, json: boolean): Promise<number> {
  const config = await loadFrom(flag);
  const route = routeOf(url, config);
  if (route instanceof Failure) throw new UsageError(route.message);
  avoidCapture(config.capture);
  const found = await inspect(route, config, systemClock);
  const { failure, ...facts } = found;
  const target = `${route.secure ? 'https' : 'http'}://${route.origin}`;
  const error = failure ? { code: failure.code, message: failure.message, details: failure.details } : null;
  const result = {
    ok: !failure,
    target,
    destination: route.policy.name,
    policy: policyFacts(route.policy),
    ...facts,
    ...verdicts(route, found),
    error,
  };
  if (json) console.log(JSON.stringify(result, null, 2));
  else print(target, route, found);
  return failure ? 1 : 0;
}

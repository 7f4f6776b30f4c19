import { isIP } from 'node:net';
import * as z from 'zod/mini';
import { bracketed, parseAuthority } from '../wire/host-port.ts';
import { parseCidr } from '../wire/ranges.ts';
import { parseHostPattern } from './hosts.ts';
import { policySchema, policyShape } from './policy-schema.ts';
import {
  commaList,
  decimal,
  duration,
  fileName,
  flag,
  list,
  map,
  oneOf,
  optional,
  parsed,
  secret,
  section,
  setting,
  size,
  whole,
} from './values.ts';

export interface ListenAddress {
  readonly host: string;
  readonly port: number;
}

const listen = parsed('ADDRESS:PORT, such as 127.0.0.1:4780', (value): ListenAddress | undefined => {
  const { host = '', port } = parseAuthority(value) ?? {};
  if (port === undefined) return undefined;
  return host === 'localhost' ? { host: '127.0.0.1', port } : isIP(host) ? { host, port } : undefined;
});

const host = parsed(
  'a host such as hooks.example.com or "*.example.org:8443", with no scheme or path',
  parseHostPattern,
);
const cidr = parsed('an address range such as 10.0.0.0/8', parseCidr);
const address = parsed('an IP address', (value) => (isIP(value) ? value : undefined));
const label = parsed('up to 64 letters, digits, spaces and . _ - : /', (value) =>
  /^[\p{L}\p{N}_][\p{L}\p{M}\p{N}_ .:/-]{0,63}$/u.test(value) ? value.normalize() : undefined,
);

const dnsServer = parsed('an IP address with an optional port, such as 10.0.0.10:53', (value) => {
  const { host: server = '', port = 53 } = parseAuthority(isIP(value) === 6 ? `[${value}]` : value) ?? {};
  return isIP(server) && port > 0 ? `${bracketed(server)}:${port}` : undefined;
});

const pathPrefix = parsed(
  'a plain path such as /v2/, with no query, dot segment, semicolon or doubled slash',
  (value) =>
    /^\/[^?#;\\\s]*$/.test(value) && !/\/\/|\/(\.|%2e){1,2}(\/|$)|%2f|%5c|%3b|%25/i.test(value) ? value : undefined,
);

/** A bare origin gets the path that collectors serve. */
const collector = parsed(
  'an http:// or https:// URL such as http://otel-collector:4318, with any credentials in tracing.headers',
  (value) => {
    const url = URL.parse(value);
    if (!url || !/^https?:$/.test(url.protocol) || url.username || url.password) return undefined;
    if (url.pathname === '/') url.pathname = '/v1/traces';
    return url.href;
  },
  true,
);

const MAX_CAPTURED_PORTS = 100;
const capturedPorts = commaList(whole(1, 65_535)).check(
  z.maxLength(MAX_CAPTURED_PORTS, `has more than ${MAX_CAPTURED_PORTS} ports; list only those that receivers use`),
);

const destination = section({
  name: label,
  hosts: commaList(host),
  pathPrefix: optional(pathPrefix, 'Only paths that start with these whole segments.'),
  ...policyShape,
});

export const schema = section({
  proxy: setting(
    section({
      listen: setting(listen, '127.0.0.1:4780', 'Where the app sends its calls.'),
      token: optional(secret, 'Required in Proxy-Authorization; must be set when listening off loopback.'),
      intercept: optional(section({ caCert: fileName, caKey: fileName }), 'The CA that terminates https:// calls.'),
    }),
    {},
    'The proxy listener.',
  ),
  capture: setting(
    section({
      ports: setting(capturedPorts, [], 'Outgoing TCP ports to capture. Empty is off.'),
      cidrs: setting(commaList(cidr), [], 'Non-public ranges to capture as well. Public addresses always are.'),
      exceptCidrs: setting(commaList(cidr), [], 'Ranges that are never captured.'),
      gid: setting(whole(1, 2_147_483_647), 4780, "Traffic from this group is Postern's own, so serve must run in it."),
      listenBase: setting(whole(1024, 61_000), 61_000, 'Port N is brought to this loopback port plus N, modulo 4500.'),
    }),
    {},
    "Brings the pod's outgoing connections to Postern, with no proxy setting in the app.",
  ),
  metrics: setting(
    section({
      listen: setting(listen, '0.0.0.0:4781', 'Where /metrics, /healthz and /readyz are served.'),
      maxHosts: setting(whole(0, 10_000), 100, 'Hosts past this many share the label value "other".'),
    }),
    {},
    'The metrics listener.',
  ),
  admin: setting(
    section({
      listen: setting(listen, '127.0.0.1:4782', 'Where the deliveries API and page are served.'),
      token: optional(secret, 'The bearer token. Without it there is no admin listener.'),
    }),
    {},
    'The admin listener.',
  ),
  log: setting(
    section({
      level: setting(
        oneOf('trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'),
        'info',
        'The least level to log.',
      ),
      format: setting(oneOf('auto', 'json', 'text'), 'auto', 'auto is text on a terminal, and JSON anywhere else.'),
    }),
    {},
    'Logging.',
  ),
  tracing: optional(
    section({
      endpoint: collector,
      headers: setting(map(secret), {}, 'Headers to send to the collector.'),
      sample: setting(decimal(0, 1), 1, 'The share of calls to trace, of those that come with no traceparent.'),
    }),
    'Sends a span for each call and each attempt, as OTLP over HTTP.',
  ),
  egress: setting(
    section({
      allowCidrs: setting(commaList(cidr), [], 'Non-public address ranges that calls may reach.'),
      allowHosts: setting(commaList(host), [], 'When not empty, the only hosts that calls may reach.'),
      denyHosts: setting(commaList(host), [], 'Hosts that calls may never reach.'),
    }),
    {},
    'The egress guard.',
  ),
  dns: setting(
    section({
      hosts: setting(map(commaList(address)), {}, 'Fixed addresses by name. The guard still checks them.'),
      servers: setting(commaList(dnsServer), [], "DNS servers to ask in place of the system's."),
    }),
    {},
    'Name resolution.',
  ),
  limits: setting(
    section({
      maxBody: setting(size('1B', '1GiB'), '32MiB', 'The largest request body.'),
      maxBuffered: setting(size('1B', '64GiB'), '64MiB', 'All bodies held in memory together.'),
      maxHeaders: setting(size('256B', '1MiB'), '64KiB', 'The largest request or response head.'),
      maxCalls: setting(whole(1), 10_000, 'Calls in flight, waiting ones included.'),
    }),
    {},
    'Bounds on memory.',
  ),
  shutdown: setting(
    section({
      quiet: setting(duration('0s'), '1s', 'Exit once no call has been in flight for this long.'),
      timeout: setting(duration('0s'), '25s', 'Exit after this long in any case.'),
      drain: setting(flag, false, 'Send what is due in the store before exiting, within the timeout.'),
    }),
    {},
    'What happens after SIGTERM.',
  ),
  store: setting(
    section({
      url: setting(
        parsed('sqlite:FILE or postgres://…', (value) => value, true),
        'sqlite:./postern.db',
        'sqlite:FILE or postgres://…',
      ),
      queue: setting(label, 'default', 'A process takes only the deliveries of its own queue.'),
      maxPending: setting(whole(1), 1_000_000, 'Pending deliveries past this are refused.'),
      maxSize: optional(size('16MiB', '65536GiB'), "The most that SQLite's files may take together."),
      keepDelivered: setting(duration('0s', '3650d'), '24h', 'How long delivered calls are kept.'),
      keepDead: setting(duration('0s', '3650d'), '30d', 'How long dead letters are kept.'),
      encryptionKey: optional(secret, 'Encrypts URLs, headers and bodies at rest.'),
      oldEncryptionKeys: setting(list(secret), [], 'Secrets that only decrypt, so that encryptionKey can be changed.'),
    }),
    {},
    'Where deliveries are kept.',
  ),
  defaults: setting(policySchema, {}, 'The policy for every call.'),
  destinations: setting(list(destination), [], 'Policies for particular hosts. The first match wins.'),
});

export type Settings = z.output<typeof schema>;

import { isIP } from 'node:net';
import * as z from 'zod/mini';
import { parseRanges } from '../../wire/ranges.ts';
import { ACCESS } from './access.ts';
import { policySchema, policyShape } from './policy-schema.ts';
import {
  type ListenAddress,
  parseDeniedHost,
  parseDnsServer,
  parseHost,
  parseListen,
  parsePathPrefix,
} from './spellings.ts';
import {
  decimal,
  duration,
  fileName,
  flag,
  list,
  map,
  oneOf,
  optional,
  type Parsed,
  parsed,
  parseWhole,
  secret,
  section,
  setting,
  several,
  size,
  whole,
} from './values.ts';

export type { ListenAddress };

function listen(host: string, port: number, description: string): z.ZodMiniPrefault<Parsed<ListenAddress>> {
  const usual = `${host}:${port}`;
  return setting(parsed(`PORT or ADDRESS:PORT, such as ${usual}`, parseListen(host)), usual, description);
}

const HOST = 'a host such as hooks.example.com or "*.example.org:8443", with no scheme or path';
const hosts = several(HOST, parseHost);
const cidrs = several('an address range such as 10.0.0.0/8', parseRanges);
const addresses = several('an IP address', (value) => (isIP(value) ? value : undefined));
const label = parsed('up to 64 letters, digits, spaces and . _ - : /', (value) =>
  /^[\p{L}\p{N}_][\p{L}\p{M}\p{N}_ .:/-]{0,63}$/u.test(value) ? value.normalize() : undefined,
);

const dnsServers = several('an IP address with an optional port, such as 10.0.0.10:53', parseDnsServer);

const pathPrefix = parsed(
  'a plain path such as /v2/, with no host, query, dot segment, semicolon or doubled slash',
  parsePathPrefix,
);

/** White space at the end of a SQLite URL is part of its file's name. */
const storeUrl = parsed(
  'sqlite:FILE or postgres://…',
  (value) => (/^sqlite:/i.test(value) ? value : value.trim()),
  true,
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
const capturedPorts = several('a whole number from 1 to 65535', parseWhole(1, 65_535)).check(
  z.maxLength(MAX_CAPTURED_PORTS, `has more than ${MAX_CAPTURED_PORTS} ports; list only those that receivers use`),
);

export const destination = section({
  name: label,
  hosts,
  pathPrefix: optional(pathPrefix, 'Only paths that start with these whole segments.'),
  explicit: setting(flag, false, 'Only for calls that name it in Postern-Destination.'),
  ...policyShape,
});

const tokenName = parsed('up to 64 letters, digits, spaces and . _ - @, such as on-call', (text) =>
  /^[\p{L}\p{M}\p{N} ._@-]{1,64}$/u.test(text) ? text : undefined,
);

export const schema = section({
  proxy: setting(
    section({
      listen: listen('127.0.0.1', 4780, 'Where the app sends its calls.'),
      token: optional(secret, 'Required in Proxy-Authorization; must be set when listening off loopback.'),
      intercept: optional(section({ caCert: fileName, caKey: fileName }), 'The CA that terminates https:// calls.'),
    }),
    {},
    'The proxy listener.',
  ),
  capture: setting(
    section({
      ports: setting(capturedPorts, [], 'Outgoing TCP ports to capture. Empty is off.'),
      cidrs: setting(cidrs, [], 'Non-public ranges to capture as well. Public addresses always are.'),
      exceptCidrs: setting(cidrs, [], 'Ranges that are never captured.'),
      gid: setting(whole(1, 2_147_483_647), 4780, "Traffic from this group is Postern's own, so serve must run in it."),
      listenBase: setting(whole(1024, 61_000), 61_000, 'Port N is brought to this loopback port plus N, modulo 4500.'),
    }),
    {},
    "Brings the pod's outgoing connections to Postern, with no proxy setting in the app.",
  ),
  metrics: setting(
    section({
      listen: listen('0.0.0.0', 4781, 'Where /metrics, /stat, /healthz and /readyz are served.'),
      maxHosts: setting(whole(0, 10_000), 100, 'Hosts past this many share the label value "other".'),
    }),
    {},
    'The metrics listener.',
  ),
  admin: setting(
    section({
      listen: listen('127.0.0.1', 4782, 'Where the deliveries API and page are served.'),
      token: optional(secret, 'A bearer token with all access. Without any token there is no admin listener.'),
      tokens: setting(
        list(section({ name: tokenName, token: secret, access: oneOf(ACCESS) })),
        [],
        'More tokens, each with a name for the log. operate adds changes to read, and reveal adds secrets to that.',
      ),
    }),
    {},
    'The admin listener.',
  ),
  log: setting(
    section({
      level: setting(
        oneOf(['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'], {
          warn: /^warning$/i,
          silent: /^(off|none|false)$/i,
        }),
        'info',
        'The least level to log.',
      ),
      format: setting(
        oneOf(['auto', 'json', 'text'], { text: /^(plain|pretty|console)$/i }),
        'auto',
        'auto is text on a terminal, and JSON anywhere else.',
      ),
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
      allowCidrs: setting(cidrs, [], 'Non-public address ranges that calls may reach.'),
      allowHosts: setting(hosts, [], 'When not empty, the only hosts that calls may reach.'),
      denyHosts: setting(several(HOST, parseDeniedHost), [], 'Hosts that calls may never reach.'),
    }),
    {},
    'The egress guard.',
  ),
  dns: setting(
    section({
      hosts: setting(map(addresses), {}, 'Fixed addresses by name. The guard still checks them.'),
      servers: setting(dnsServers, [], "DNS servers to ask in place of the system's."),
    }),
    {},
    'Name resolution.',
  ),
  limits: setting(
    section({
      maxBody: setting(size('1B', '1GiB'), '32MiB', 'The largest request body.'),
      maxBuffered: setting(size('1B', '64GiB'), '64MiB', 'All bodies and large heads held in memory together.'),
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
      url: setting(storeUrl, 'sqlite:./postern.db', 'sqlite:FILE or postgres://…'),
      password: optional(secret, "PostgreSQL's password. A file is read again for each new connection."),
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

/** Envoy as a team would set it up for this job: verified TLS 1.3, kept-alive connections, one worker. */
import { join } from 'node:path';
import { writeFiles } from '../../test/support/postern.ts';
import { program } from '../../test/support/programs.ts';
import { CORE } from './harness.ts';
import { launch, listening, type Server, sparePort } from './processes.ts';
import { certificateDir, type Upstream } from './rivals.ts';

/** Envoy's own limits, three retries at once above all, would otherwise decide the result. */
const NO_LIMIT = 1_000_000;

const loopback = (port: number): object => ({ socket_address: { address: '127.0.0.1', port_value: port } });

function extension(name: string, type: string, config: object = {}): object {
  return { name, typed_config: { '@type': `type.googleapis.com/envoy.extensions.${type}`, ...config } };
}

/** Postern's time limits. The default base of 25 ms would spend five tries in under half a second. */
function retryPolicy(tries: number): object {
  return {
    retry_on: '5xx,reset,connect-failure,retriable-status-codes',
    retriable_status_codes: [408, 429],
    num_retries: tries - 1,
    per_try_timeout: '15s',
    retry_back_off: { base_interval: '1s', max_interval: '30s' },
    rate_limited_retry_back_off: { reset_headers: [{ name: 'Retry-After', format: 'SECONDS' }] },
  };
}

/** The fields of Postern's line for a call. */
const ACCESS_LOG = extension('log', 'access_loggers.stream.v3.StdoutAccessLog', {
  log_format: {
    json_format: {
      time: '%START_TIME%',
      retry_id: '%REQ(X-REQUEST-ID)%',
      destination: '%UPSTREAM_CLUSTER%',
      host: '%REQ(:AUTHORITY)%',
      method: '%REQ(:METHOD)%',
      outcome: '%RESPONSE_CODE_DETAILS%',
      status: '%RESPONSE_CODE%',
      attempts: '%UPSTREAM_REQUEST_ATTEMPT_COUNT%',
      duration_ms: '%DURATION%',
      msg: 'call',
    },
  },
});

/** One cluster serves any number of hosts: it takes the name from each call, and keeps connections apart by it. */
const NAME_FROM_CALL = {
  'envoy.extensions.upstreams.http.v3.HttpProtocolOptions': {
    '@type': 'type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions',
    upstream_http_protocol_options: { auto_sni: true, auto_san_validation: true },
    explicit_http_config: { http_protocol_options: {} },
  },
};

function cluster(name: string, hosts: string[], port: number, dir: string, connections = NO_LIMIT): object {
  const limits = ['max_pending_requests', 'max_requests', 'max_retries'];
  return {
    name,
    connect_timeout: '5s',
    load_assignment: { cluster_name: name, endpoints: [{ lb_endpoints: [{ endpoint: { address: loopback(port) } }] }] },
    circuit_breakers: {
      thresholds: [{ max_connections: connections, ...Object.fromEntries(limits.map((limit) => [limit, NO_LIMIT])) }],
    },
    ...(hosts.length > 1 && { typed_extension_protocol_options: NAME_FROM_CALL }),
    transport_socket: extension('tls', 'transport_sockets.tls.v3.UpstreamTlsContext', {
      ...(hosts.length === 1 && { sni: hosts[0], auto_sni_san_validation: true }),
      common_tls_context: {
        tls_params: { tls_minimum_protocol_version: 'TLSv1_3', tls_maximum_protocol_version: 'TLSv1_3' },
        validation_context: { trusted_ca: { filename: join(dir, 'ca.pem') } },
      },
    }),
  };
}

function site(name: string, domains: string[], tries: number, timeout: string): object {
  const route = { cluster: name, timeout, ...(tries > 1 && { retry_policy: retryPolicy(tries) }) };
  return { name, domains, routes: [{ match: { prefix: '/' }, route }] };
}

function tlsFromApp(dir: string): object {
  const leaf = { filename: join(dir, 'leaf.pem') };
  return extension('tls', 'transport_sockets.tls.v3.DownstreamTlsContext', {
    common_tls_context: { tls_certificates: [{ certificate_chain: leaf, private_key: leaf }] },
  });
}

export async function startEnvoy(upstream: Upstream): Promise<Server> {
  const { hosts, port: to, tries = 1, logged = false, terminate, listen, down } = upstream;
  const [dir, port] = [await certificateDir(), listen ?? (await sparePort())];
  const sites = [site('receivers', ['*'], tries, '30s')];
  const clusters = [cluster('receivers', hosts, to, dir)];
  if (down) {
    const domains = down.hosts.map((host) => `${host}:${down.port}`);
    sites.push(site('down', domains, NO_LIMIT, '600s'));
    // Envoy's default. With a connection for each waiting call, it could run out of descriptors.
    clusters.push(cluster('down', down.hosts, down.port, dir, 1024));
  }
  const http = extension('http', 'filters.network.http_connection_manager.v3.HttpConnectionManager', {
    stat_prefix: 'app',
    generate_request_id: logged,
    access_log: logged ? [ACCESS_LOG] : [],
    route_config: { virtual_hosts: sites },
    http_filters: [extension('router', 'filters.http.router.v3.Router', { dynamic_stats: false })],
  });
  const chain = { filters: [http], ...(terminate && { transport_socket: tlsFromApp(dir) }) };
  const config = { static_resources: { listeners: [{ address: loopback(port), filter_chains: [chain] }], clusters } };
  writeFiles(dir, { 'envoy.json': JSON.stringify(config) });
  // Without hot restart, several can run at once.
  const flags = ['--concurrency', '1', '--disable-hot-restart', '--log-level', 'error'];
  return listening(launch([program('envoy'), '-c', join(dir, 'envoy.json'), ...flags], CORE.proxy), port);
}

/** nginx and HAProxy as a team would set them up for this job: verified TLS 1.3, kept-alive connections, no log. */
import { join } from 'node:path';
import { defaultPki } from '../../test/support/certs.ts';
import { writeFiles } from '../../test/support/postern.ts';
import { program } from '../../test/support/programs.ts';
import { CORE } from './harness.ts';
import { launch, listening, type Server, sparePort, workDir } from './processes.ts';

export interface Upstream {
  readonly hosts: string[];
  readonly port: number;
  /** The first included. */
  readonly tries?: number;
  /** For Envoy, like the rest: whether to give each call an id and a JSON log line. */
  readonly logged?: boolean;
  /** Whether the app's side is TLS too. */
  readonly terminate?: boolean;
  /** The port to listen on, if not any. */
  readonly listen?: number;
  /** Hosts in an outage, whose calls must outlast it. */
  readonly down?: { readonly hosts: string[]; readonly port: number };
}

/** Both allocate by this limit, so it is raised only where calls pile up. */
const connectionsFor = (tries: number): number => (tries > 1 ? 4096 : 1024);

/** A folder with ca.pem, and the receiver's certificate and key in leaf.pem. */
export async function certificateDir(): Promise<string> {
  const { ca, leaf } = await defaultPki();
  const dir = workDir();
  writeFiles(dir, { 'ca.pem': ca.cert, 'leaf.pem': leaf.chain + leaf.key });
  return dir;
}

/** One nginx process with `http` in its http block. */
export async function runNginx(http: string, port: number, core: string, connections: number): Promise<Server> {
  const dir = await certificateDir();
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((name) => `${name}_temp_path ${dir};`);
  const config = `
    daemon off;
    master_process off;
    pid nginx.pid;
    error_log stderr crit;
    worker_rlimit_nofile ${connections + 100};
    events { worker_connections ${connections}; }
    http {
      access_log off;
      ${temporary.join(' ')}
      keepalive_requests 1000000000;
      client_max_body_size 32m;
      client_body_buffer_size 8m;
      ssl_protocols TLSv1.3;
      ssl_certificate leaf.pem;
      ssl_certificate_key leaf.pem;
      ${http}
    }`;
  writeFiles(dir, { 'nginx.conf': config });
  return listening(launch([program('nginx'), '-e', 'stderr', '-p', dir, '-c', join(dir, 'nginx.conf')], core), port);
}

export async function startNginx({ hosts, port: to, tries = 1 }: Upstream): Promise<Server> {
  const port = await sparePort();
  // nginx retries only by moving to the next server, so the receiver is listed once for each try. It has no backoff.
  // max_fails=0 stops it from shutting the receiver out for 10 s, and non_idempotent lets it retry a POST.
  const retry = `
    proxy_next_upstream error timeout http_429 http_500 http_502 http_503 http_504 non_idempotent;
    proxy_next_upstream_timeout 30s;`;
  const sites = hosts.map(
    (host) => `
    upstream ${host} {
      server 127.0.0.1:${to} max_fails=0;
      ${`server 127.0.0.1:${to} max_fails=0 backup;`.repeat(tries - 1)}
      keepalive 256;
      keepalive_requests 1000000000;
    }
    server {
      listen 127.0.0.1:${port};
      server_name ${host};
      location / { proxy_pass https://${host}; }
    }`,
  );
  const http = `
    proxy_http_version 1.1;
    proxy_set_header Connection "";
    proxy_set_header Host $http_host;
    proxy_connect_timeout 5s;
    proxy_read_timeout 15s;
    proxy_ssl_protocols TLSv1.3;
    proxy_ssl_server_name on;
    proxy_ssl_verify on;
    proxy_ssl_trusted_certificate ca.pem;
    ${tries > 1 ? retry : ''}
    ${sites.join('')}`;
  return runNginx(http, port, CORE.proxy, connectionsFor(tries));
}

export async function startHaproxy({ hosts, port: to, tries = 1 }: Upstream): Promise<Server> {
  const [dir, port] = [await certificateDir(), await sparePort()];
  // A POST is retried if it fits one buffer. HAProxy waits 1 s after a refused connection, and not at all after a
  // status. Health checks or redispatch would gain nothing with one server: they turn a retry into an instant 503.
  const retry = `
      option http-buffer-request
      retry-on all-retryable-errors`;
  const backends = hosts.map(
    (host) => `
    backend ${host}
      server receiver 127.0.0.1:${to} ssl ssl-min-ver TLSv1.3 verify required ca-file ${dir}/ca.pem verifyhost ${host} sni str(${host})`,
  );
  const config = `
    global
      nbthread 1
      maxconn ${connectionsFor(tries)}
    defaults
      mode http
      http-reuse always
      timeout connect 5s
      timeout client 60s
      timeout server 15s
      retries ${tries - 1}
      ${tries > 1 ? retry : ''}
    frontend app
      bind 127.0.0.1:${port}
      ${hosts.length > 1 ? 'use_backend %[req.hdr(host),field(1,:)]' : `default_backend ${hosts[0]}`}
    ${backends.join('')}
`;
  writeFiles(dir, { 'haproxy.cfg': config });
  return listening(launch([program('haproxy'), '-db', '-f', join(dir, 'haproxy.cfg')], CORE.proxy), port);
}

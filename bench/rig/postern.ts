/** Postern from dist/, run as the image and the chart run it. */
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { parseAllDocuments, stringify, visit } from 'yaml';
import { defaultPki } from '../../test/support/certs.ts';
import { parseMetrics, request } from '../../test/support/client.ts';
import { writeFiles } from '../../test/support/postern.ts';
import { program } from '../../test/support/programs.ts';
import { CORE } from './harness.ts';
import { launch, listening, type Server, sparePort, workDir } from './processes.ts';

const SYSTEM_ROOTS = '/etc/ssl/certs/ca-certificates.crt';
/** The default of `capture.gid`. */
const CAPTURE_GID = 4780;

type RuntimeFlag = 'node' | 'dist' | 'node-flags';

export const RUNTIME_FLAGS = {
  node: [process.env.BENCH_NODE ?? '', 'The Node that proxies run on; else BENCH_NODE, node24 on PATH, or this one.'],
  dist: ['dist', 'The folder that Postern was built into.'],
  'node-flags': ['', 'More Node flags for Postern, as in --node-flags="--cpu-prof --cpu-prof-dir=/tmp/profiles".'],
} as Record<RuntimeFlag, [string, string]>;

export interface Runtime {
  readonly node: string;
  readonly flags: string[];
  readonly script: string;
}

function defaultNode(): string {
  try {
    return program('node24');
  } catch {
    return process.execPath;
  }
}

export function runtimeOf({ node, dist, 'node-flags': flags }: Record<RuntimeFlag, string>): Runtime {
  const path = node.includes('/') ? resolve(node) : node ? program(node) : defaultNode();
  const script = resolve(dist, 'postern.js');
  if (!existsSync(script)) throw new Error(`${script} is missing; run npm run build`);
  return { node: path, flags: flags.split(' ').filter(Boolean), script };
}

function readShipped(): { flags: string[]; env: Record<string, string> } {
  const stage = readFileSync('Dockerfile', 'utf8')
    .replaceAll('\\\n', ' ')
    .split(/^FROM /m)
    .at(-1) as string;
  const entry: string[] = JSON.parse(/^ENTRYPOINT (.*)/m.exec(stage)?.[1] ?? '[]');
  if (entry[0] !== 'node')
    throw new Error("the Dockerfile's ENTRYPOINT is no longer node; update bench/rig/postern.ts");
  const env: Record<string, string> = {};
  for (const [line] of stage.matchAll(/^ENV .*/gm))
    for (const [, name, quoted, bare] of line.matchAll(/(\w+)=(?:"([^"]*)"|(\S*))/g)) env[name] = quoted ?? bare;
  // As in a pod, the chart's NODE_OPTIONS replaces the image's.
  const chart = execFileSync(program('helm'), ['template', 'helm/postern', '--set=app.image=app'], {
    encoding: 'utf8',
  });
  let options: string | undefined;
  for (const document of parseAllDocuments(chart)) {
    visit(document, {
      Map(_, map) {
        if (map.get('name') === 'NODE_OPTIONS') options = map.get('value') as string;
      },
    });
  }
  if (options === undefined) throw new Error('the chart no longer sets NODE_OPTIONS; update bench/rig/postern.ts');
  return { flags: entry.slice(1, -1), env: { ...env, NODE_OPTIONS: options } };
}

let cached: ReturnType<typeof readShipped> | undefined;

/** Read from the Dockerfile and the rendered chart, so that what is measured can't drift from what ships. */
export function shipped(): ReturnType<typeof readShipped> {
  cached ??= readShipped();
  return cached;
}

export type Metrics = ReturnType<typeof parseMetrics>;

export interface Postern extends Server {
  readonly metricsPort: number;
  /** Rewrites the config file, with `config` in place of the one first given. */
  configure(config: object): void;
  /** Unparsed, which keeps the load core free. */
  scrape(): Promise<string>;
  metrics(): Promise<Metrics>;
}

/** Defaults, but for free ports and `hosts` on loopback. The trust store is the system's, plus the test CA. */
export async function startPostern(runtime: Runtime, hosts: string[], first: object = {}): Promise<Postern> {
  const dir = workDir();
  const [port, metricsPort] = [await sparePort(), await sparePort()];
  const configure = (config: { proxy?: object; store?: object; egress?: object }): void => {
    const whole = {
      ...config,
      proxy: { listen: `127.0.0.1:${port}`, ...config.proxy },
      metrics: { listen: `127.0.0.1:${metricsPort}` },
      egress: { allowCidrs: ['127.0.0.1/32'], ...config.egress },
      // A name that is not listed goes to a closed loopback port, never to the machine's DNS server.
      dns: { hosts: Object.fromEntries(hosts.map((host) => [host, '127.0.0.1'])), servers: ['127.0.0.1:9'] },
      store: { url: `sqlite:${join(dir, 'postern.db')}`, ...config.store },
      shutdown: { quiet: '10ms' },
    };
    writeFiles(dir, { 'postern.yaml': stringify(whole, { aliasDuplicateObjects: false }) });
  };
  configure(first);
  writeFiles(dir, { 'roots.pem': readFileSync(SYSTEM_ROOTS, 'utf8') + (await defaultPki()).ca.cert });
  const { flags, env } = shipped();
  const command = [
    ...('capture' in first ? [program('setpriv'), `--regid=${CAPTURE_GID}`, '--clear-groups'] : []),
    runtime.node,
    ...flags,
    ...runtime.flags,
    runtime.script,
    'serve',
    '--config',
    join(dir, 'postern.yaml'),
  ];
  const environment = { ...env, SSL_CERT_FILE: join(dir, 'roots.pem') };
  const server = await listening(await listening(launch(command, CORE.proxy, environment), metricsPort), port);
  const scrape = async (): Promise<string> => {
    const { status, text } = await request(metricsPort, '/metrics', { method: 'GET' });
    if (status !== 200) throw new Error(`/metrics answered ${status}`);
    return text;
  };
  return { ...server, configure, metricsPort, scrape, metrics: async () => parseMetrics(await scrape()) };
}

import { imageTagged, RESTRICTED } from './cluster.ts';
import type { Namespace } from './namespace.ts';

/** A container from tools.Dockerfile that runs a shell script. */
export const tool = (name: string, script: string) => ({
  name,
  image: imageTagged('tools'),
  imagePullPolicy: 'IfNotPresent',
  command: ['sh', '-ec', script],
  securityContext: RESTRICTED,
});

/** Runs a script as a server, behind a Service of the same name, and resolves once it listens. */
export async function startTool(ns: Namespace, name: string, port: number, script: string) {
  const container = { ...tool(name, script), readinessProbe: { tcpSocket: { port }, periodSeconds: 1 } };
  await ns.create('pods', name, { metadata: { labels: { app: name } }, spec: { containers: [container] } });
  await ns.create('services', name, { spec: { selector: { app: name }, ports: [{ port }] } });
  await ns.readyPods(`app=${name}`);
}

const POSTGRES = `initdb -D /tmp/data -U postern -A trust --no-sync
  echo 'host all all all trust' >>/tmp/data/pg_hba.conf
  exec postgres -D /tmp/data -h '*' -k /tmp`;

/** Starts PostgreSQL, and gives the values that make it the store. */
export async function onPostgres(ns: Namespace) {
  await startTool(ns, 'postgres', 5432, POSTGRES);
  await ns.create('secrets', 'database', { stringData: { url: 'postgres://postern@postgres/postgres' } });
  const env = [{ name: 'DATABASE_URL', valueFrom: { secretKeyRef: { name: 'database', key: 'url' } } }];
  return { sidecar: { env }, config: { store: { url: '${DATABASE_URL}' } } };
}

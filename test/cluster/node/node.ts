// Starts and removes a one-node Kubernetes that has namespaces and cgroups of its own, and no route out.
import { execFileSync, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { existsSync, mkdirSync, openSync, readdirSync, readFileSync, rmdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { program } from '../../support/programs.ts';
import { until } from '../../support/until.ts';
import { BIN, CACHE, IMAGES, KUBECONFIG, LOGS, STATE } from './places.ts';

const INIT = join(import.meta.dirname, 'init.sh');
const PID_FILE = join(STATE, 'init.pid');
const CGROUP_LIST = join(CACHE, 'cgroups');
const PATH = `${BIN}:${process.env.PATH}:/usr/sbin:/sbin`;
const NEEDED =
  'buildah conntrack containerd ctr debootstrap etcd go ip iptables micromamba nsenter openssl runc setpriv unshare';
const PACKAGES =
  'buildah conntrack containerd containernetworking-plugins debootstrap etcd-server iproute2 iptables runc';
const ELSEWHERE = 'or pass --kubeconfig and --image to use a cluster of your own';

function read(path: string) {
  try {
    return readFileSync(path, 'utf8').trim();
  } catch {
    // The process or cgroup has gone.
    return '';
  }
}

export function checkMachine() {
  if (process.getuid() !== 0) throw new Error(`the contained cluster needs root; run this as root, ${ELSEWHERE}`);
  if (!existsSync('/sys/fs/cgroup/memory'))
    throw new Error(`the contained cluster needs the cgroup v1 hierarchies; boot with them, ${ELSEWHERE}`);
  const isMissing = (name) => !PATH.split(':').some((dir) => existsSync(join(dir, name)));
  const missing = [
    ...NEEDED.split(' ').filter(isMissing),
    ...(existsSync('/usr/lib/cni/bridge') ? [] : ['CNI plugins']),
  ];
  if (missing.length > 0)
    throw new Error(
      `the contained cluster needs ${missing.join(', ')}; install Go, micromamba and Debian's ${PACKAGES}`,
    );
}

/** The id of the node's process 1, while it runs. An id that another process has taken since does not count. */
function initPid() {
  const pid = read(PID_FILE);
  return pid && read(`/proc/${pid}/cmdline`).endsWith(`/init.sh\0${STATE}\0`) ? pid : undefined;
}

export const isUp = () => initPid() !== undefined && existsSync(join(STATE, 'ready'));

/** A command line that runs `command` where the API server can be reached. */
export const onNodeNetwork = (...command: string[]) => ['nsenter', `--target=${initPid()}`, '--net', ...command];

function inNode(command: string[], input?: string) {
  const args = [`--target=${initPid()}`, '--net', '--mount', '--pid', ...command];
  execFileSync(program('nsenter'), args, { env: { PATH, HOME: STATE, KUBECONFIG }, input, stdio: 'pipe' });
}

/** One cgroup in each hierarchy, below this process's own so that its limits hold for the cluster too. */
function createCgroups() {
  const own = read('/proc/self/cgroup')
    .split('\n')
    .map((line) => /^\d+:(?:name=)?([^:]*):(.*)/.exec(line))
    .map(([, controllers, path]) => join('/sys/fs/cgroup', controllers || 'unified', path));
  const dirs = own.filter((parent) => existsSync(parent)).map((parent) => join(parent, 'postern-cluster'));
  writeFileSync(CGROUP_LIST, dirs.join('\n'));
  for (const dir of dirs) {
    mkdirSync(dir);
    // A new cpuset takes no process until it has been given CPUs and memory.
    for (const file of ['cpuset.cpus', 'cpuset.mems'])
      if (existsSync(join(dir, file))) writeFileSync(join(dir, file), read(join(dir, '..', file)));
  }
  return dirs;
}

function removeCgroup(dir: string) {
  for (const entry of readdirSync(dir, { withFileTypes: true }))
    if (entry.isDirectory()) removeCgroup(join(dir, entry.name));
  rmdirSync(dir);
}

/** Unless it is to be kept, the node dies with this process, however that ends. */
export async function up(keep: boolean) {
  console.log('Starting the cluster.');
  await down();
  rmSync(LOGS, { recursive: true, force: true });
  for (const dir of [STATE, LOGS]) mkdirSync(dir, { recursive: true, mode: 0o700 });
  const enterCgroups = 'for dir in $CGROUPS; do echo $$ >"$dir/cgroup.procs"; done; exec "$@"';
  const command = [
    ...(keep ? [] : ['setpriv', '--pdeathsig=KILL']),
    ...['unshare', '--net', '--mount', '--pid', '--uts', '--ipc', '--cgroup', '--propagation=private'],
    ...['--fork', '--kill-child', '--mount-proc', 'bash', INIT, STATE],
  ];
  const log = openSync(join(LOGS, 'init.log'), 'w');
  const env = { PATH, HOME: STATE, KUBECONFIG, LOGS, CGROUPS: createCgroups().join(' ') };
  const child = spawn('sh', ['-ec', enterCgroups, 'sh', ...command], {
    env,
    detached: true,
    stdio: ['ignore', log, log],
  });
  child.unref();
  const whileAlive = (probe) => () => {
    if (child.exitCode === null && child.signalCode === null) return probe();
    throw new Error(`the node ended: ${read(join(LOGS, 'init.log'))}\nThe logs of its programs are in ${LOGS}`);
  };
  const firstChild = () => read(`/proc/${child.pid}/task/${child.pid}/children`);
  writeFileSync(PID_FILE, await until(whileAlive(firstChild), 'the node to start'));
  await until(whileAlive(isUp), `the node to be ready; the logs of its programs are in ${LOGS}`, 300_000);
}

/** Gives the node the images that it lacks, and an empty volume for each claim that a run makes. */
export function provision() {
  for (const name of readdirSync(IMAGES).filter((file) => file.endsWith('.tar'))) {
    const inputs = read(join(IMAGES, `${name}.inputs`));
    if (read(join(STATE, name)) === inputs) continue;
    inNode(['ctr', '--namespace=k8s.io', 'images', 'import', join(IMAGES, name)]);
    writeFileSync(join(STATE, name), inputs);
  }
  const annotations = { 'storageclass.kubernetes.io/is-default-class': 'true' };
  const storageClass = {
    apiVersion: 'storage.k8s.io/v1',
    kind: 'StorageClass',
    metadata: { name: 'local', annotations },
    provisioner: 'kubernetes.io/no-provisioner',
  };
  const items = [storageClass, ...Array.from({ length: 6 }, localVolume)];
  inNode(['kubectl', 'apply', '--filename=-'], JSON.stringify({ apiVersion: 'v1', kind: 'List', items }));
}

/** Owned by root, as a provisioner's fresh volume is. */
function localVolume() {
  const name = `volume-${randomUUID()}`;
  const path = join(STATE, name);
  mkdirSync(path);
  const anyNode = { matchExpressions: [{ key: 'kubernetes.io/hostname', operator: 'Exists' }] };
  const spec = {
    storageClassName: 'local',
    capacity: { storage: '1Gi' },
    accessModes: ['ReadWriteOncePod'],
    local: { path },
    nodeAffinity: { required: { nodeSelectorTerms: [anyNode] } },
  };
  return { apiVersion: 'v1', kind: 'PersistentVolume', metadata: { name }, spec };
}

/** The end of process 1 ends all others in its namespace, and the node's mounts and network go with the last. */
export async function down() {
  const pid = initPid();
  if (pid) process.kill(Number(pid), 'SIGKILL');
  const emptied = (dir) => {
    try {
      if (existsSync(dir)) removeCgroup(dir);
      return true;
    } catch (error) {
      if (error.code === 'EBUSY') return false;
      throw error;
    }
  };
  for (const dir of read(CGROUP_LIST).split('\n').filter(Boolean))
    await until(() => emptied(dir), `the processes in ${dir} to end`, 60_000);
  for (const path of [CGROUP_LIST, STATE]) rmSync(path, { recursive: true, force: true });
}

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync, mkdtempSync, readdirSync, readFileSync, renameSync, symlinkSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { onCleanup, tempDir } from '../../support/cleanup.ts';
import { request } from '../../support/client.ts';
import { posternCommand } from '../../support/postern.ts';
import { run } from '../../support/programs.ts';
import { until } from '../../support/until.ts';
import { named, podOf, sidecarOf } from './chart.ts';

/** Writes a volume as the kubelet does: each key links through `..data`, which one rename swaps. */
function project(dir: string, files: Record<string, string>) {
  const version = mkdtempSync(join(dir, '..2030_01_01_'));
  for (const [key, content] of Object.entries(files)) writeFileSync(join(version, key), content);
  symlinkSync(basename(version), join(dir, '..data_tmp'));
  renameSync(join(dir, '..data_tmp'), join(dir, '..data'));
  const linked = readdirSync(dir);
  for (const key of Object.keys(files)) if (!linked.includes(key)) symlinkSync(join('..data', key), join(dir, key));
}

/**
 * Plays the kubelet for the Deployment among `manifests`, with processes for containers. `existing` holds the data of
 * the cluster's other Secrets and ConfigMaps by name. Mount paths move under a temporary root.
 */
export function layOutPod(manifests, existing: Record<string, Record<string, string>> = {}) {
  const pod = podOf(manifests);
  const root = tempDir();
  const rooted = (text: string) => text.replaceAll(/\/(etc|var\/lib)\/postern/g, (path) => root + path);
  const all = [...(pod.spec.initContainers ?? []), ...pod.spec.containers];

  function update(current, objects = existing) {
    const data = { ...objects };
    for (const manifest of current) if (manifest.kind === 'ConfigMap') data[manifest.metadata.name] = manifest.data;
    for (const { name, mountPath } of all.flatMap((container) => container.volumeMounts ?? [])) {
      const { configMap, secret } = named(pod.spec.volumes, name);
      const source = configMap?.name ?? secret?.secretName;
      mkdirSync(root + mountPath, { recursive: true });
      const files = source && Object.entries(data[source]).map(([key, content]) => [key, rooted(content)]);
      if (files) project(root + mountPath, Object.fromEntries(files));
    }
  }

  function environment(container) {
    const env = { PATH: process.env.PATH, KUBERNETES_SERVICE_HOST: '127.0.0.96' };
    for (const { name, value, valueFrom: { secretKeyRef: from } = {} } of container.env ?? []) {
      env[name] = from ? existing[from.name][from.key] : rooted(value).replaceAll(/\$\((\w+)\)/g, (_, key) => env[key]);
    }
    return env;
  }

  function exec(container, [program, ...args]) {
    return run(program, args.map(rooted), { env: environment(container), cwd: rooted(container.workingDir ?? '/') });
  }

  async function probe({ httpGet }) {
    const response = await request(httpGet.port, httpGet.path, { method: 'GET' }).catch(() => undefined);
    return response?.status === 200;
  }

  /** Runs the init containers, then starts the sidecar, and resolves when the kubelet would start the app. */
  async function start() {
    for (const container of pod.spec.initContainers ?? []) {
      if (!container.restartPolicy) await exec(container, [...container.command, ...container.args]);
    }
    const sidecar = sidecarOf(pod);
    const [node, script] = posternCommand();
    const cwd = rooted(sidecar.workingDir);
    mkdirSync(cwd, { recursive: true });
    const child = spawn(node, [script, ...sidecar.args.map(rooted)], { cwd, env: environment(sidecar) });
    let log = '';
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (chunk) => {
        log += chunk;
      });
    }
    const exited = once(child, 'close').then(([code]) => code);
    onCleanup(() => child.kill('SIGKILL') && exited);

    if (sidecar.restartPolicy === 'Always') {
      await until(() => {
        if (child.exitCode !== null) throw new Error(`the sidecar ended: ${log}`);
        return probe(sidecar.startupProbe);
      }, 'the startup probe');
    } else await exec(sidecar, sidecar.lifecycle.postStart.exec.command);

    async function stop() {
      if (sidecar.lifecycle) await exec(sidecar, sidecar.lifecycle.preStop.exec.command);
      child.kill('SIGTERM');
      return exited;
    }
    return { stop };
  }

  /** The text of every file that a container can read through its mounts. */
  function visibleTo(container) {
    return container.volumeMounts.flatMap(({ mountPath }) =>
      readdirSync(root + mountPath)
        .filter((name) => !name.startsWith('..'))
        .map((name) => readFileSync(join(root + mountPath, name), 'latin1')),
    );
  }

  update(manifests);
  const app = named(pod.spec.containers, 'app');
  return { app, sidecar: sidecarOf(pod), start, update, environment, exec, probe, rooted, visibleTo };
}

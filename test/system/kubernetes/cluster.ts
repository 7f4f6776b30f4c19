import { resolve } from 'node:path';
import { PodMonitor } from '@kubernetes-models/prometheus-operator/monitoring.coreos.com/v1/PodMonitor';
import { PrometheusRule } from '@kubernetes-models/prometheus-operator/monitoring.coreos.com/v1/PrometheusRule';
import { program, run } from '../../support/programs.ts';
import { parseManifests } from './chart.ts';

const BINARY = resolve('node_modules/.cache/postern-apiserver');
const CUSTOM_RESOURCES = { PodMonitor, PrometheusRule };

/** From an empty Go cache the build takes minutes; afterwards it takes about a second. */
export const BUILD_TIMEOUT = 900_000;

/** Builds ./apiserver, which is Kubernetes' own validation, admission, Pod Security and Kustomize code. */
export function buildCluster() {
  // Files run side by side. The first links it, and the others find it up to date.
  const cwd = resolve(import.meta.dirname, 'apiserver');
  return run(program('flock'), [`${BINARY}.lock`, program('go'), 'build', '-o', BINARY, '.'], { cwd });
}

/** Creates the manifests in turn. Gives each built-in object as it would be stored, and rejects if any is invalid. */
export async function create(manifests) {
  for (const manifest of manifests) {
    if (manifest.kind in CUSTOM_RESOURCES) new CUSTOM_RESOURCES[manifest.kind](manifest).validate();
  }
  const builtIn = manifests.filter(({ kind }) => !(kind in CUSTOM_RESOURCES));
  const results = JSON.parse(await run(BINARY, ['create'], { input: JSON.stringify(builtIn) }));
  const errors = results.flatMap((result, index) => result.errors.map((error) => `${builtIn[index].kind}: ${error}`));
  if (errors.length > 0) throw new Error(errors.join('\n'));
  return results;
}

export async function kustomize(dir: string) {
  return parseManifests(await run(BINARY, ['kustomize', dir]));
}

import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { tempDir } from '../../support/cleanup.ts';
import { program, run } from '../../support/programs.ts';
import { kubectl } from './cluster.ts';
import type { Namespace } from './namespace.ts';

/** A reader's shell, in an empty folder. Its kubeconfig is a copy of the run's, with `ns` as the current namespace. */
export async function openShell(ns: Namespace, variables = {}) {
  const [dir, home] = [tempDir(), tempDir()];
  const config = JSON.parse(await kubectl(['config', 'view', '--minify', '--flatten', '--output=json']));
  config.contexts[0].context.namespace = ns.name;
  const KUBECONFIG = join(home, 'kubeconfig');
  writeFileSync(KUBECONFIG, JSON.stringify(config), { mode: 0o600 });
  const env = { ...process.env, HELM_NAMESPACE: undefined, KUBECONFIG, ...variables };
  const helm = `helm() { command "\${HELM:-helm}" "$@"; }`;
  return {
    dir,
    run: (script: string) => run(program('bash'), ['-euo', 'pipefail', '-c', `${helm}\n${script}`], { cwd: dir, env }),
  };
}

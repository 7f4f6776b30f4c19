// Follows docs/guide.md as a reader would: its commands and files are taken from the page.
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { blocksOf, transcriptOf } from '../support/manual.ts';
import { eventually, IMAGE, imageTagged } from './support/cluster.ts';
import { test } from './support/scenario.ts';
import { openShell } from './support/shell.ts';

/** The cluster reaches no registry. Its tools image holds the same release of Prometheus. */
function useLocalPrometheus(manifest: string) {
  const [, image] = /PROMETHEUS_IMAGE=(.*)/.exec(readFileSync('test/cluster/tools.Dockerfile', 'utf8'));
  const text = readFileSync(manifest, 'utf8');
  expect(text).toContain(`image: ${image}\n`);
  writeFileSync(manifest, text.replace(image, imageTagged('tools')));
}

test('the guide leads to a retried, scraped webhook, and leaves nothing behind', async ({ ns }) => {
  const [build, ...steps] = blocksOf('docs/guide.md');
  // The run has built the same Dockerfile, and put the image on the node.
  expect(build.text).toMatch(/^REPOSITORY=\S+ TAG=\S+\ndocker build .* \.\ndocker push .*\n$/);
  const shell = await openShell(ns, { REPOSITORY: IMAGE.repository, TAG: IMAGE.tag });
  for (const folder of ['docs/guide', 'helm/postern']) cpSync(folder, join(shell.dir, folder), { recursive: true });
  useLocalPrometheus(join(shell.dir, 'docs/guide/prometheus.yaml'));
  const kinds = 'deployments,services,configmaps,secrets,serviceaccounts,roles,rolebindings,jobs';
  const contents = async () => (await ns.kubectl(['get', kinds, '--output=name'])).split('\n');
  await eventually("the cluster's own ConfigMap", () => ns.get('configmaps/kube-root-ca.crt'));
  const before = await contents();

  const ids = [];
  let last = '';
  for (const { language, text, file } of steps) {
    if (file) writeFileSync(join(shell.dir, file), text);
    else if (language === 'sh') await shell.run(text);
    else {
      expect(language).toBe('console');
      const { command, output } = transcriptOf(text);
      const { groups } = await eventually(`${command} to show what the guide does`, async () => {
        last = await shell.run(command);
        if (!output.test(last)) throw new Error(`it shows\n${last}`);
        return output.exec(last);
      });
      if (groups) ids.push(groups.id);
    }
  }

  // The receiver and Postern logged the same call, and the last thing shown was Prometheus's count.
  expect(ids).toEqual([ids[0], ids[0]]);
  expect(Number(JSON.parse(last).data.result[0].value[1])).toBeGreaterThanOrEqual(2);
  expect(await contents()).toEqual(before);
  expect(readdirSync(shell.dir).sort()).toEqual(['docs', 'helm']);
});

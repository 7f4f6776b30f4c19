import { execFileSync } from 'node:child_process';
import { cpSync, readFileSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { expect, test } from 'vitest';
import { parse } from 'yaml';
import { tempDir } from './support/cleanup.ts';
import { runPostern } from './support/postern.ts';

const { version } = JSON.parse(readFileSync('package.json', 'utf8'));

/** Every version that the files in `root` give for this release, each once. */
function versionsIn(root) {
  const read = (file) => readFileSync(join(root, file), 'utf8');
  const all = (file, pattern) => read(file).match(pattern) ?? [`none in ${file}`];
  const chart = parse(read('helm/postern/Chart.yaml'));
  const found = [
    chart.version,
    chart.appVersion,
    parse(read('helm/postern/values.yaml')).image.tag || chart.appVersion,
    ...all('Dockerfile', /(?<=ARG VERSION=).*/g),
    ...['capture', 'classic', 'native'].flatMap((name) =>
      all(`helm/kustomize/${name}.yaml`, /(?<=image: postern:).*/g),
    ),
    ...all('README.md', /(?<=postern-proxy-).*(?=\.tgz)/g),
    ...all('docs/guide.md', /(?<=TAG=).*/g),
    ...all('docs/reference/chart.md', /(?<=the tag `)[^`]*/g),
  ];
  return [...new Set(found)];
}

test("the chart, the image, the docs and --version have the package's version; `npm run version` copies it", async () => {
  const lock = JSON.parse(readFileSync('package-lock.json', 'utf8'));
  expect(versionsIn('.')).toEqual([version]);
  expect([lock.version, lock.packages[''].version]).toEqual([version, version]);
  expect((await runPostern(['--version'])).stdout).toBe(`${version}\n`);
});

test('a new version in package.json reaches all of them', () => {
  const dir = tempDir();
  for (const path of ['Dockerfile', 'README.md', 'docs', 'helm']) cpSync(path, join(dir, path), { recursive: true });
  const release = (next) => {
    writeFileSync(join(dir, 'package.json'), JSON.stringify({ version: next }));
    execFileSync(process.execPath, [resolve('scripts/version.js')], { cwd: dir, stdio: 'pipe' });
    return versionsIn(dir);
  };
  for (const next of ['9.10.0-rc.1', '9.10.0']) expect(release(next)).toEqual([next]);
  writeFileSync(join(dir, 'Dockerfile'), 'FROM scratch\n');
  expect(() => release('9.11.0')).toThrow('Dockerfile has no version');
});

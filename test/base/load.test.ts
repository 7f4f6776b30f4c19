// What the loader takes for granted about the build. test/cli/shortage.test.ts shows what it is for.
import { cpSync, readdirSync, symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { build } from 'esbuild';
import { expect, test } from 'vitest';
import { tempDir } from '../support/cleanup.ts';
import { startPostern } from '../support/postern.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';

test("the built files have no import() that passes the loader by, and no import of Node's modules", async () => {
  const dist = process.env.POSTERN_TEST_DIST;
  // The tests' own compiled copy of the source, and their helpers, lie beside them.
  const names = readdirSync(dist).filter((name) => /^(?!src\.|test\.|load\.js$).*\.js$/.test(name));
  const { metafile } = await build({
    entryPoints: names.map((name) => join(dist, name)),
    bundle: true,
    external: ['*'],
    format: 'esm',
    outdir: 'unused',
    write: false,
    metafile: true,
    logLevel: 'error',
  });
  const imports = Object.values(metafile.inputs).flatMap((input) => input.imports);
  expect(imports.filter(({ path }) => path === './load.js')).toHaveLength(names.length);
  expect(imports.filter(({ kind }) => kind === 'dynamic-import')).toEqual([]);
  expect(imports.filter(({ path }) => path.startsWith('node:'))).toEqual([]);
});

test("serve starts from a handful of files, since dozens would bring in V8's optimising compiler", async () => {
  const dist = process.env.POSTERN_TEST_DIST;
  const entries = readdirSync(dist).filter((name) => /^(postern|serve-[A-Z\d]+)\.js$/.test(name));
  const { metafile } = await build({
    entryPoints: entries.map((name) => join(dist, name)),
    bundle: true,
    packages: 'external',
    platform: 'node',
    format: 'esm',
    outdir: 'unused',
    write: false,
    metafile: true,
    logLevel: 'error',
  });
  expect(entries).toHaveLength(2);
  expect(Object.keys(metafile.inputs).length).toBeLessThanOrEqual(5);
});

test('on a Node that cannot require an ES module, what is loaded on first use still loads', async () => {
  // As it is installed, since only its package.json tells such a Node that the files are ES modules.
  const home = tempDir();
  cpSync(process.env.POSTERN_TEST_DIST, join(home, 'dist'), { recursive: true });
  cpSync('package.json', join(home, 'package.json'));
  symlinkSync(resolve('node_modules'), join(home, 'node_modules'));
  const command = [process.execPath, '--no-experimental-require-module', join(home, 'dist/postern.js')];
  const receiver = await startReceiver();
  const postern = await startPostern({}, { command });
  expect((await postern.call(receiver.url(), { headers: { 'Postern-Delivery': 'async' } })).status).toBe(202);
  await until(() => receiver.requests.length > 0);
  for (let scrape = 0; scrape < 2; scrape++) expect((await postern.metrics()).text).toContain('postern_build_info');
  expect([await postern.stop(), postern.stderr()]).toEqual([0, '']);
});

import { execFileSync } from 'node:child_process';
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { build, transform } from 'esbuild';

const filesIn = (folder: string, pattern: RegExp) =>
  readdirSync(folder, { recursive: true })
    .filter((file) => pattern.test(file))
    .map((file) => resolve(folder, file));

/** The source, and what unit tests share. Vitest runs a set-up file again for each test file, so it has to load those itself. */
const SOURCES = new Set([
  ...filesIn('src', /(?<!\.d)\.ts$/),
  ...filesIn('test', /^(?!system|cluster|support.setup).*(?<!\.test)\.ts$/),
]);

/** Private to this run, so that tests never run a stale `dist/` and two runs never collide. */
const outdir = resolve(`node_modules/.cache/postern-${process.pid}`);
const scripts = `${outdir}.scripts`;

/** Beside the command's own files, where a module looks for the page and for the SQLite thread. */
const compiledName = (source: string) => relative('.', source).replaceAll('/', '.').replace(/\.ts$/, '');

function compiledPath(specifier: string, importer: string) {
  const source = resolve(dirname(importer), specifier);
  return SOURCES.has(source) ? join(outdir, `${compiledName(source)}.js`) : undefined;
}

/** Has Node load the source, compiled once. Through Vite, each worker asks for each file, and each use of an import is a call. */
export const compiledSource = {
  name: 'compiled-source',
  enforce: 'pre',
  resolveId: (specifier: string, importer?: string) => importer && compiledPath(specifier, importer),
};

function compileSource() {
  const fileByFile = {
    name: 'file-by-file',
    setup: (bundler) =>
      bundler.onResolve({ filter: /\.ts$/ }, ({ path, importer }) =>
        importer ? { path: compiledPath(path, importer), external: true } : undefined,
      ),
  };
  return build({
    entryPoints: [...SOURCES].map((source) => ({ in: source, out: compiledName(source) })),
    outdir,
    bundle: true,
    packages: 'external',
    format: 'esm',
    platform: 'node',
    target: 'node20.19',
    sourcemap: true,
    plugins: [fileByFile],
  });
}

/** For code-cache.cjs: each file of the command as a script, whose value is a function that runs it. */
function writeScripts() {
  rmSync(scripts, { recursive: true, force: true });
  mkdirSync(scripts, { recursive: true });
  const files = readdirSync(outdir).filter((file) => file.endsWith('.js'));
  return Promise.all(
    files.map(async (file) => {
      const text = readFileSync(join(outdir, file), 'utf8').replace(/^#!.*/, '');
      const { code } = await transform(text, { format: 'cjs', define: { 'import.meta.url': '__url' } });
      writeFileSync(join(scripts, file), `(function (module, require, __url) {'use strict';${code}})`);
    }),
  );
}

export default async function setup(project) {
  execFileSync(process.execPath, ['scripts/build.js', outdir], { stdio: 'inherit' });
  await writeScripts();
  await compileSource();
  project.provide('dist', outdir);
  return () => {
    for (const folder of [outdir, scripts]) rmSync(folder, { recursive: true, force: true });
  };
}

// Compiles src/ into dist/, or into the folder given as the first argument.
import { chmodSync, existsSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';

const outdir = process.argv[2] ?? 'dist';
const entryPoints = Object.entries({ postern: 'src/cli/main.ts', 'sqlite-thread': 'src/queue/sqlite/thread.ts' })
  .filter(([, source]) => existsSync(source))
  .map(([out, source]) => ({ in: source, out }));

// `import text from './file?raw'` gives a file's text, as it does under Vitest.
const rawImports = {
  name: 'raw',
  setup: (bundler) =>
    bundler.onLoad({ filter: /\.(html|css|js)$/ }, ({ path, suffix }) =>
      suffix === '?raw' ? { contents: readFileSync(path), loader: 'text' } : undefined,
    ),
};

rmSync(outdir, { recursive: true, force: true });
await build({
  entryPoints,
  outdir,
  bundle: true,
  splitting: true,
  packages: 'external',
  format: 'esm',
  platform: 'node',
  target: 'node20.19',
  plugins: [rawImports],
  logLevel: 'warning',
});
if (existsSync(join(outdir, 'postern.js'))) chmodSync(join(outdir, 'postern.js'), 0o755);

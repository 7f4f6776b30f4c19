// Compiles src/ into dist/, or into the folder given as the first argument.
import { chmodSync, existsSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';

const outdir = process.argv[2] ?? 'dist';
const entryPoints = Object.entries({ postern: 'src/cli/main.ts', 'sqlite-thread': 'src/queue/sqlite/thread.ts' })
  .filter(([, source]) => existsSync(source))
  .map(([out, source]) => ({ in: source, out }));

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
  logLevel: 'warning',
});
if (existsSync(join(outdir, 'postern.js'))) chmodSync(join(outdir, 'postern.js'), 0o755);

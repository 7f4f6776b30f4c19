// Compiles src/ into dist/, or into the folder given as the first argument.
import { chmodSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import http2 from 'node:http2';
import { join, relative } from 'node:path';
import { build } from 'esbuild';

const outdir = process.argv[2] ?? 'dist';
const manifestOf = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));

// Every start needs these, and loading them file by file took most of the start-up time. They stay listed as
// dependencies, so that scanners see them. The other libraries are loaded from node_modules when first used.
const BUNDLED = ['@opentelemetry/api', 'ipaddr.js', 'pino', 'prom-client', 'undici', 'yaml', 'zod'];

function licenceOf(folder) {
  const { name, version, license } = manifestOf(folder);
  const texts = readdirSync(folder)
    .filter((file) => /^(licen[cs]e|notice)/i.test(file))
    .map((file) => readFileSync(join(folder, file), 'utf8').trim());
  return [`${name} ${version} (${license})`, ...texts].join('\n\n');
}

/**
 * An `import` of one of Node's modules reads all its lazy exports. For node:http alone that loads Node's own copy of
 * undici, HTTP/2 and web streams. So each importer gets a stand-in, from which esbuild drops the exports that are unused.
 */
const onlyUsedExports = {
  name: 'only-used-exports',
  setup(bundler) {
    bundler.onResolve({ filter: /^node:/ }, ({ path, kind, importer }) =>
      // A stand-in that importers shared would become a file of its own.
      kind === 'import-statement' ? { path, namespace: 'builtin', suffix: `?${relative('.', importer)}` } : undefined,
    );
    bundler.onLoad({ filter: /./, namespace: 'builtin' }, ({ path }) => ({
      contents: [
        `const builtin = process.getBuiltinModule('${path}');`,
        'export default builtin;',
        ...Object.keys(process.getBuiltinModule(path)).map(
          (name) => `export const ${name} = /* @__PURE__ */ Reflect.get(builtin, '${name}');`,
        ),
      ].join('\n'),
    }));
  },
};

/**
 * undici requires node:http2 as it loads, and prom-client node:zlib, though most sidecars use neither.
 * The bundled libraries get a stand-in that holds what they read at once, and loads the module for anything else.
 */
const READ_AT_ONCE = {
  http2: `{ constants: ${JSON.stringify(http2.constants)} }`,
  zlib: '{ gzipSync: (...args) => builtin().gzipSync(...args) }',
};
const loadedOnFirstUse = {
  name: 'loaded-on-first-use',
  setup(bundler) {
    bundler.onResolve({ filter: /^(node:)?(http2|zlib)$/ }, ({ path, kind }) =>
      kind === 'require-call' ? { path: path.replace('node:', ''), namespace: 'deferred' } : undefined,
    );
    bundler.onLoad({ filter: /./, namespace: 'deferred' }, ({ path }) => ({
      contents: [
        `const builtin = () => process.getBuiltinModule('${path}');`,
        `module.exports = new Proxy(${READ_AT_ONCE[path]}, { get: (held, name) => held[name] ?? builtin()[name] });`,
      ].join('\n'),
    }));
  },
};

/**
 * esbuild makes a file for each set of lazy parts that share a module, which would cut what every sidecar needs into
 * some sixty. Resolving so many makes V8 load its optimising compiler, which is 5 MiB. So each lazy part imports it all.
 */
const oneCore = {
  name: 'one-core',
  setup(bundler) {
    bundler.onResolve({ filter: /\.ts$/ }, ({ path, kind, resolveDir }) =>
      kind === 'dynamic-import' ? { path: `./${relative('.', join(resolveDir, path))}`, namespace: 'lazy' } : undefined,
    );
    bundler.onLoad({ filter: /./, namespace: 'lazy' }, ({ path }) => ({
      contents: `import './src/cli/commands/serve.ts'; export * from '${path}';`,
      resolveDir: '.',
    }));
  },
};

const forNode = {
  outdir,
  bundle: true,
  format: 'esm',
  platform: 'node',
  target: 'node20.19',
  plugins: [onlyUsedExports, loadedOnFirstUse],
  logLevel: 'warning',
};

rmSync(outdir, { recursive: true, force: true });
await build({ ...forNode, entryPoints: ['src/base/load.ts'] });
const program = {
  ...forNode,
  external: Object.keys(manifestOf('.').dependencies).filter((name) => !BUNDLED.includes(name)),
  // Each `import()` becomes a `require`, and src/base/load.ts says why. The CommonJS libraries need one anyway.
  supported: { 'dynamic-import': false },
  banner: { js: "import { load as require } from './load.js';" },
  // One character outside Latin-1, even in a comment, would double the memory that a file's text takes.
  legalComments: 'external',
  metafile: true,
};
const server = await build({
  ...program,
  entryPoints: { postern: 'src/cli/main.ts' },
  splitting: true,
  plugins: [...program.plugins, oneCore],
});
// These run apart from the server, and would cut it up again if they shared files with it.
const apart = await build({
  ...program,
  entryPoints: { 'sqlite-thread': 'src/queue/sqlite/thread.ts', 'config-parser': 'src/config/parse/child-process.ts' },
});
chmodSync(join(outdir, 'postern.js'), 0o755);

// The admin page, for the browser. Its libraries are always bundled.
const page = await build({
  entryPoints: ['index.html', 'main.tsx', 'styles.css'].map((file) => `src/admin/page/${file}`),
  outdir: join(outdir, 'page'),
  bundle: true,
  format: 'esm',
  loader: { '.html': 'copy' },
  metafile: true,
  logLevel: 'warning',
});

const inputs = Object.keys({ ...server.metafile.inputs, ...apart.metafile.inputs, ...page.metafile.inputs });
const folders = inputs.flatMap((path) => /^.*node_modules\/(?:@[^/]+\/)?[^/]+/.exec(path) ?? []);
const licences = [...new Set(folders)].sort().map(licenceOf);
writeFileSync(join(outdir, 'LICENSES.txt'), `${licences.join(`\n\n${'-'.repeat(80)}\n\n`)}\n`);

// Loaded into a `postern serve` that a unit test starts, and into its threads. Compiling is much of a short life, and
// Node 20 can cache that only for a script. So this runs each file of the build in the form that build.ts gave it.
const { existsSync, readFileSync, renameSync, writeFileSync } = require('node:fs');
const { basename, dirname, join } = require('node:path');
const { pathToFileURL } = require('node:url');
const { Script } = require('node:vm');

const loadAsUsual = require.extensions['.js'];

require.extensions['.js'] = (module, filename) => {
  const text = join(`${dirname(filename)}.scripts`, basename(filename));
  if (!existsSync(text)) return loadAsUsual(module, filename);
  const cache = `${text}.cache`;
  const cachedData = existsSync(cache) ? readFileSync(cache) : undefined;
  const script = new Script(readFileSync(text, 'utf8'), { filename, cachedData });
  // At the end, so that it holds each function that was called. Other processes may be reading it.
  if (!cachedData)
    process.setMaxListeners(0).on('exit', () => {
      const own = `${cache}.${process.pid}.${require('node:worker_threads').threadId}`;
      writeFileSync(own, script.createCachedData());
      renameSync(own, cache);
    });
  script.runInThisContext()(module, (name) => module.require(name), pathToFileURL(filename).href);
};

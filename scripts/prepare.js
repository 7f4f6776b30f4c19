// npm's `prepare`: builds dist/, or says in one line why it can't and which command can.
import { readFileSync } from 'node:fs';

const { env } = process;

function refuse(reason) {
  console.error(`postern: ${reason}`);
  process.exit(1);
}

/** The git URL that npm is installing, for a shell. npm lists the repositories that it is preparing, this one last. */
function gitUrl() {
  const url = env._PACOTE_NO_PREPARE_?.split('\n').at(-1);
  // A token in the URL must not end up in a log.
  return url && `'${url.replace(/^(git\+https?:\/\/)[^/]*@/, '$1').replaceAll("'", "'\\''")}'`;
}

function hasCompiler() {
  try {
    return Boolean(import.meta.resolve('esbuild'));
  } catch {
    return false;
  }
}

// npm hands --global on to the install that should bring a clone's devDependencies. That brings none, and replaces the
// folder that is being unpacked with a link to the clone, which is then deleted. So building here would not help.
const isGlobal = env.npm_config_global === 'true' || env.npm_config_location === 'global';
const url = gitUrl();
if (isGlobal && url) {
  const { name, version } = JSON.parse(readFileSync('package.json', 'utf8'));
  refuse(`npm can't install a git URL globally. Run: npm pack ${url} && npm install --global ./${name}-${version}.tgz`);
}
if (!hasCompiler()) refuse('the build needs the devDependencies. In the clone, run: npm ci --include=dev');

await import('./build.js');

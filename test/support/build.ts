import { execFileSync } from 'node:child_process';
import { rmSync } from 'node:fs';
import { resolve } from 'node:path';

/** Builds a private copy of the command, so that tests never run a stale `dist/` and two runs never collide. */
export default function setup(project) {
  const outdir = resolve(`node_modules/.cache/postern-${process.pid}-${project.name}`);
  execFileSync(process.execPath, ['scripts/build.js', outdir], { stdio: 'inherit' });
  project.provide('dist', outdir);
  return () => rmSync(outdir, { recursive: true, force: true });
}

import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { accessSync, constants } from 'node:fs';
import net from 'node:net';
import { delimiter, join } from 'node:path';
import { onCleanup } from './cleanup.ts';
import { until } from './until.ts';

/** The path of a program that a system test needs. A missing one fails the test by name. */
export function program(name: string, alsoIn: string[] = []) {
  for (const dir of [...process.env.PATH.split(delimiter), '/usr/sbin', ...alsoIn]) {
    try {
      accessSync(join(dir, name), constants.X_OK);
      return join(dir, name);
    } catch {
      // Not in this folder.
    }
  }
  throw new Error(`this test needs the program "${name}", which is not on PATH; .ci/run shows how to install it`);
}

/** Runs a program to its end without blocking the test's own servers. Rejects, with its output, unless it exits 0. */
export function run(path: string, args: string[], { input, ...options } = {}) {
  return new Promise<string>((resolve, reject) => {
    const child = execFile(path, args, { maxBuffer: 64 * 2 ** 20, ...options }, (error, stdout) =>
      error ? reject(new Error(`${error.message}\n${stdout}`)) : resolve(stdout),
    );
    child.stdin.on('error', () => {}).end(input);
  });
}

function accepts(port: number) {
  return new Promise((resolve) => {
    const socket = net.connect(port, '127.0.0.1', () => resolve(socket.destroy()));
    socket.on('error', () => resolve(false));
  });
}

/** Starts a server, waits until it accepts connections on loopback `port`, and stops it at cleanup. */
export async function startServer(path: string, args: string[], port: number, options = {}) {
  const child = spawn(path, args, { stdio: ['ignore', 'ignore', 'pipe'], ...options });
  let output = '';
  child.stderr?.on('data', (chunk) => {
    output = (output + chunk).slice(-8192);
  });
  const exited = once(child, 'exit');
  const stop = () => {
    child.kill();
    return exited;
  };
  onCleanup(stop);
  await until(() => {
    if (child.exitCode !== null) throw new Error(`${path} ended: ${output}`);
    return accepts(port);
  }, `${path} to listen`);
  return { child, stop };
}

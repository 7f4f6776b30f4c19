import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

const scopes: Array<Array<() => unknown>> = [[]];

export function openScope() {
  scopes.push([]);
}

export async function closeScope() {
  const actions = scopes.length > 1 ? scopes.pop() : scopes[0].splice(0);
  for (const action of actions.reverse()) await action();
}

/** Runs `action` when the current test, or outside a test the current file, ends. */
export function onCleanup(action: () => unknown) {
  scopes.at(-1).push(action);
}

export function tempDir() {
  const dir = mkdtempSync(join(tmpdir(), 'postern-'));
  onCleanup(() => rmSync(dir, { recursive: true, force: true }));
  return dir;
}

import { accessSync, constants, statfsSync } from 'node:fs';
import { expect } from 'vitest';
import './key-exchange.cjs';
import { keepSqliteThreads } from './kept-threads.ts';

const MEMORY = '/dev/shm';

function hasRoom(folder: string) {
  try {
    accessSync(folder, constants.W_OK);
    const { bavail, bsize } = statfsSync(folder);
    return bavail * bsize > 2 ** 31;
  } catch {
    return false;
  }
}

/** Vitest would walk them byte by byte. It shows the difference all the same. */
const sameBytes = (a, b) => (Buffer.isBuffer(a) && Buffer.isBuffer(b) ? a.equals(b) : undefined);

// This file runs again for each test file.
if (!process.env.POSTERN_TEST_UNIT) {
  process.env.POSTERN_TEST_UNIT = '1';
  // SQLite syncs each commit, and no unit test can tell whether that reached a disk.
  if (!process.env.TMPDIR && hasRoom(MEMORY)) process.env.TMPDIR = MEMORY;
  expect.addEqualityTesters([sameBytes]);
  keepSqliteThreads();
}

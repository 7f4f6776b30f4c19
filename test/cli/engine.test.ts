import { expect, test } from 'vitest';
import { posternCommand, startPostern } from '../support/postern.ts';

// The tag is derived from V8's flags, among other things.
const SPY = `
  const { cachedDataVersionTag } = require('node:v8');
  const before = cachedDataVersionTag();
  process.on('exit', () => console.log(JSON.stringify({ flagsChanged: cachedDataVersionTag() !== before })));`;

test("serve sets V8's flags on Node 24 and on no other, and V8 knows them all", async () => {
  const postern = await startPostern(
    {},
    { command: posternCommand(), files: { 'spy.cjs': SPY }, env: { NODE_OPTIONS: '--require ./spy.cjs' } },
  );
  await postern.stop();
  expect(postern.logs.at(-1)).toEqual({ flagsChanged: process.versions.node.startsWith('24.') });
  // V8 complains there of a flag that it doesn't know.
  expect(postern.stderr()).toBe('');
});

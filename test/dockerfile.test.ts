import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';

test("the image's last stage has libatomic, and runs Postern, so that a Node that can't start there fails the build", () => {
  const last = readFileSync('Dockerfile', 'utf8')
    .split(/^FROM /m)
    .at(-1);
  expect(last).toMatch(/apt-get install .*\blibatomic1\b/);
  expect(last.slice(last.lastIndexOf('\nCOPY '))).toMatch(/^RUN .*postern\.js.*--version/m);
});

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, test, vi } from 'vitest';
import { systemClock } from '../../../src/base/clock.ts';
import { Files } from '../../../src/config/files/files.ts';
import { parseInChild } from '../../../src/config/parse/parse-in-child.ts';
import { Watcher } from '../../../src/config/reload/watch.ts';
import { tempDir } from '../../support/cleanup.ts';
import { FakeClock } from '../../support/fake-clock.ts';
import { posternCommand, startPostern, writeFiles } from '../../support/postern.ts';
import { until } from '../../support/until.ts';
import { lines, load, meaningOf, problemsOf } from '../load.ts';

const DIST = join(posternCommand()[1], '..');
const inChild = parseInChild(systemClock, pathToFileURL(join(DIST, 'config-parser.js')));
const many = (count, line) => Array.from({ length: count }, (_, i) => line(i)).join('\n');

function standIn(code, clock = systemClock) {
  const dir = tempDir();
  writeFiles(dir, { 'parser.cjs': code });
  return parseInChild(clock, pathToFileURL(join(dir, 'parser.cjs')));
}

test('a config parsed in another process means the same, shares the same, and lets timers run meanwhile', async () => {
  const text = `
x-few: &few { maxAttempts: 2, rules: [{ json: { "$.a[0]": é }, maxAttempts: 2 }] }
egress: { allowCidrs: ["fd00::/8"] }
dns: { hosts: { a.test: 10.0.0.1 } }
defaults: { tags: { id: "json:$.id" }, tls: { trustPolicy: ALL }, timeouts: { total: "\${TOTAL}" } }
destinations:
${many(300, (i) => `  - { name: d${i}, hosts: h${i}.test, retry: *few }`)}`;
  const env = { TOTAL: '9s' };
  let turns = 0;
  const timer = setInterval(() => turns++, 1);
  const config = await load(text, { env, parse: inChild }).finally(() => clearInterval(timer));
  expect(turns).toBeGreaterThan(5);
  expect(meaningOf(config)).toEqual(meaningOf(await load(text, { env })));
  expect(lines(config.warnings)).toEqual([expect.stringMatching(/^5 defaults.tls.trustPolicy/)]);
  const [first, last] = [config.destinations[0].policy, config.destinations[299].policy];
  expect(first.tags[0][1].json.literal).toEqual(['$', 'id']);
  expect([first.retry === last.retry, first.timeouts === config.defaults.timeouts]).toEqual([true, true]);
});

test('a small config is parsed again only when its text has changed', async () => {
  const [first, same, other] = [await inChild('f', '', {}), await inChild('f', '', {}), await inChild('f', 'log:', {})];
  expect([same === first, other === first]).toEqual([true, false]);
});

test('a parser that cannot start costs a warning, and not the config', async () => {
  const { log, warnings } = await load('log: { level: warn }', { parse: standIn('process.exit(1)') });
  expect([log.level, lines(warnings)]).toEqual(['warn', [expect.stringContaining('could not start a process')]]);
});

test('so does one that hangs as it starts', async () => {
  const clock = new FakeClock();
  const loading = load('', { parse: standIn('setInterval(() => {}, 1000)', clock) });
  await until(() => clock.step());
  expect(lines((await loading).warnings)).toEqual([expect.stringContaining('hung as it started')]);
});

test('a parser that is killed, as for memory, fails the load and is not run again in the server', async () => {
  const parse = standIn(`require('fs').writeSync(1, '\\n[[0,"root",'); process.kill(process.pid, 'SIGKILL')`);
  expect(await problemsOf('', { parse })).toEqual([expect.stringContaining('ran out of memory, or was killed')]);
});

test("serve starts and reloads without the YAML or schema library, or Node's own undici", async () => {
  const spy = `
    const { Session } = require('node:inspector');
    process.on('SIGUSR2', () => {
      const [session, urls] = [new Session(), []];
      session.connect();
      session.on('Debugger.scriptParsed', ({ params }) => urls.push(params.url));
      session.post('Debugger.enable', () => console.log(JSON.stringify({ urls })));
    });`;
  const postern = await startPostern(
    {},
    { command: posternCommand(), files: { 'spy.cjs': spy }, env: { NODE_OPTIONS: '--require ./spy.cjs' } },
  );
  postern.rewrite({ limits: { maxCalls: 5 } });
  postern.child.kill('SIGHUP');
  await until(() => postern.logs.some(({ msg }) => msg === 'config reloaded'));
  postern.child.kill('SIGUSR2');
  const { urls } = await until(() => postern.logs.find((line) => line.urls));
  const code = urls.flatMap((url) => (url.includes(DIST) ? readFileSync(new URL(url, 'file:'), 'utf8') : [])).join();
  expect(['undici', 'yaml', 'zod'].filter((name) => code.includes(`node_modules/${name}/`))).toEqual(['undici']);
  expect(urls).toContain('node:http');
  expect(urls).not.toContain('node:internal/deps/undici/undici');
  // V8 complains there of a flag that it doesn't know.
  expect(postern.stderr()).toBe('');
});

test('aliases may be used without limit, but not to multiply', async () => {
  const aliased = `x-a: &a 10.0.0.1\negress:\n  allowCidrs: [${'*a,'.repeat(10_001)}]`;
  expect((await load(aliased)).egress.allowCidrs).toHaveLength(10_001);
  const bomb = `x-0: &a0 [x]\n${many(9, (i) => `x-${i + 1}: &a${i + 1} [${`*a${i},`.repeat(10)}]`)}\ndestinations: *a9`;
  expect((await problemsOf(bomb))[0]).toMatch(/over 5 million values/);
  expect(await problemsOf(`log: ${'['.repeat(40)}${']'.repeat(40)}`)).toEqual([expect.stringMatching(/too deeply/)]);
});

test('only the first 200 problems are printed', async () => {
  const { message } = await load(`dns:\n  hosts:\n${many(250, (i) => `    h${i}.test: x`)}`).catch((error) => error);
  expect(message.split('\n').slice(199)).toEqual([expect.any(String), expect.stringContaining('and 50 more')]);
});

test('the watcher sleeps with nothing to watch, wakes 40 times a minute otherwise, and sees the last of many files', () => {
  const [clock, dir, reload] = [new FakeClock(), tempDir(), vi.fn(async () => true)];
  const files = new Files();
  new Watcher(files, clock, reload);
  expect(clock.timers.size).toBe(0);

  files.watch(join(dir, 'first'));
  const watcher = new Watcher(files, clock, reload);
  let wakes = 0;
  while (clock.step(60_000)) wakes++;
  expect([wakes, reload.mock.calls.length]).toEqual([40, 0]);

  for (let i = 0; i < 600; i++) files.watch(join(dir, `${i}`));
  writeFiles(dir, { 599: 'new' });
  while (clock.step(62_000));
  watcher.stop();
  expect(reload).toHaveBeenCalledOnce();
});

import { expect, test } from 'vitest';
import { VERSION } from '../../src/base/version.ts';
import { runCommand } from '../support/command.ts';
import { runPostern, startPostern } from '../support/postern.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';

test.each([
  [['--version'], 0, 'stdout', VERSION],
  [['--help'], 0, 'stdout', 'postern probe URL'],
  [['serve', '--help'], 0, 'stdout', 'Usage:'],
  [[], 2, 'stderr', 'Usage:'],
  [['sevre'], 2, 'stderr', 'did you mean "serve"?'],
  [['serve', '--confg', 'x'], 2, 'stderr', '--confg'],
  [['check', '--config', 'nope.yaml'], 2, 'stderr', 'nope.yaml: cannot read'],
  [['-c', 'postern.yaml', 'check'], 2, 'stderr', 'the command comes first'],
  [['probe'], 2, 'stderr', 'one URL'],
  [['probe', 'ftp://hooks.test'], 2, 'stderr', 'http:// or https://'],
  [['check'], 0, 'stdout', 'postern.yaml is valid'],
])('postern %j exits %i', async (args, code, stream, text) => {
  expect(await runPostern(args)).toMatchObject({ code, [stream]: expect.stringContaining(text) });
});

test('--config wins over POSTERN_CONFIG, and with neither the defaults apply', async () => {
  const broken = { log: { level: 'loud' } };
  expect((await runCommand(['check', '--config', 'b.yaml'], broken, { files: { 'b.yaml': '' } })).code).toBe(0);
  expect((await runCommand(['check'], broken, { env: { POSTERN_CONFIG: undefined } })).stdout).toContain(
    'default config',
  );
});

test.each(['check', 'serve'])('%s prints each problem on a line and exits 2', async (command) => {
  const { code, stderr } = await runPostern([command], { log: { levle: 'x' }, limits: { maxBody: 5 } });
  expect(code).toBe(2);
  expect(stderr).toMatch(/^\S+postern\.yaml:\d+: log\.levle: .*\n\S+postern\.yaml:\d+: limits\.maxBody: .*\n$/);
});

test('a file without --config gets a hint', async () => {
  expect(await runCommand(['check', 'a.yaml'])).toMatchObject({ code: 2, stderr: expect.stringContaining('--config') });
});

test('a warning fails only check --strict', async () => {
  const config = { defaults: { tls: { trustPolicy: 'ALL' } } };
  const warned = { stderr: expect.stringMatching(/^warning: .*ALL verifies/) };
  expect(await runCommand(['check'], config)).toMatchObject({ code: 0, ...warned });
  expect(await runCommand(['check', '--strict'], config)).toMatchObject({ code: 2, ...warned });
});

test.each(['proxy', 'metrics'])('a taken %s port gets one clear line', async (name) => {
  const { port } = await startReceiver();
  expect(await runPostern(['serve'], { [name]: { listen: `127.0.0.1:${port}` } })).toMatchObject({
    code: 1,
    stderr: `postern: cannot listen on 127.0.0.1:${port}: the port is already in use; stop what holds it, or change ${name}.listen\n`,
  });
});

test.each([
  'check -v -c bad.yaml',
  'check -c bad.yaml --version',
  'check -v',
  '-v check -c bad.yaml',
  '--version check',
  'serve -v',
  'capture --print -v',
  'deliveries replay --status dead -v',
  'deliveries list --search -v',
])('postern %s does not pass for a success', async (line) => {
  const result = await runCommand(line.split(' '), {}, { files: { 'bad.yaml': 'log: { level: loud }' } });
  expect(result).toMatchObject({ code: 2, stdout: '', stderr: expect.stringMatching(/-v|--search/) });
});

test.each(['-v', 'serve --version'])('postern %s prints the version', async (line) => {
  expect(await runCommand(line.split(' '))).toMatchObject({ code: 0, stdout: `${VERSION}\n` });
});

test.each(['serve', 'check', 'probe hooks.test', 'capture --print', 'tap', 'stat', 'deliveries list'])(
  'postern %s takes its config from -c',
  async (line) => {
    const files = { 'bad.yaml': 'capture: { ports: many }' };
    const result = await (['serve', 'tap', 'stat'].includes(line) ? runPostern : runCommand)(
      [...line.split(' '), '-c', 'bad.yaml'],
      {},
      { files },
    );
    expect(result).toMatchObject({ code: 2, stderr: expect.stringMatching(/^bad\.yaml:1: capture\.ports/) });
  },
);

const NOTED = { destinations: [{ name: 'shop', hosts: ['x.test,*.other.test'] }] };
const NOTE = /^note: \S+postern\.yaml:\d+: destinations\[0\]\.hosts\[0\]: is one item that holds 2 entries/;

test.each(['check', 'check --strict', 'check --strict --no-files'])('%s prints a note, and passes', async (line) => {
  expect(await runCommand(line.split(' '), NOTED)).toMatchObject({
    code: 0,
    stdout: expect.stringContaining(' 0 warnings.'),
    stderr: expect.stringMatching(NOTE),
  });
});

test('serve logs a note at info, as it starts and at each reload', async () => {
  const postern = await startPostern(NOTED);
  const levels = () => postern.logs.filter(({ msg }) => NOTE.test(msg)).map(({ level }) => level);
  expect(levels()).toEqual(['info']);
  postern.child.kill('SIGHUP');
  await until(() => postern.logs.some(({ msg }) => msg === 'config reloaded'));
  expect(levels()).toEqual(['info', 'info']);
});

import { expect, test } from 'vitest';
import { startPostern, testConfig, writeFiles } from '../support/postern.ts';
import { startReceiver } from '../support/receiver.ts';

const COUNT = 20_000;

function largeConfig() {
  const names = Array.from({ length: COUNT }, (_, i) => `h${i}.test`);
  const destinations = names.map((name) => ({ name, hosts: name }));
  destinations.push({ name: 'last', hosts: 'hooks.test', headers: { 'X-Mark': 'new' } });
  const hosts = Object.fromEntries(names.map((name) => [name, '127.0.0.1']));
  return JSON.stringify(testConfig({ destinations, dns: { hosts } }), null, 1);
}

/** Calls, one after another, from a change to the config until its reload ends. */
async function callThroughReload(heapMiB: number) {
  const receiver = await startReceiver();
  const postern = await startPostern({}, { env: { NODE_OPTIONS: `--max-old-space-size=${heapMiB}` } });
  writeFiles(postern.dir, { 'postern.yaml': largeConfig() });
  postern.child.kill('SIGHUP');
  const ending = () => postern.logs.find(({ msg }) => /^(config reloaded|reload failed)/.test(msg));
  const statuses = [];
  while (!ending()) statuses.push((await postern.call(receiver.url())).status);
  await postern.call(receiver.url());
  expect(new Set(statuses)).toEqual(new Set([200]));
  // A load that held the thread would let through only the calls before and after it.
  expect(statuses.length).toBeGreaterThan(20);
  return { ending: ending(), mark: receiver.requests.at(-1).headers['x-mark'] };
}

test('calls go on while 20,000 destinations and 20,000 dns.hosts are loaded', async () => {
  expect(await callThroughReload(512)).toMatchObject({ ending: { msg: 'config reloaded' }, mark: 'new' });
});

test('with too small a heap for them, the reload fails and the server lives', async () => {
  const problems = [expect.stringContaining('ran out of memory')];
  expect(await callThroughReload(64)).toMatchObject({ ending: { problems }, mark: undefined });
});

import { expect, test } from 'vitest';
import { statLines } from '../../src/cli/commands/stat-text.ts';
import { request } from '../support/client.ts';
import { admin } from '../support/deliveries.ts';
import { startInProcess } from '../support/in-process.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';

test.each([
  ['host', () => 'host=hooks.test'],
  ['port', (port) => `host=hooks.test:${port}`],
  ['destination', () => 'destination=shop'],
])('stat says paused for a paused %s, until it is resumed', async (_, placeAt) => {
  const receiver = await startReceiver();
  const postern = await startInProcess({ admin, destinations: [{ name: 'shop', hosts: ['hooks.test'] }] });
  for (const host of ['hooks.test', 'other.test']) await postern.call(`/to/${host}:${receiver.port}/`);
  const headers = { Authorization: `Bearer ${admin.token}` };
  const api = (method, path) => request(postern.adminPort, path, { method, headers });
  const states = async () => {
    const { hosts } = (await api('GET', '/v1/overview')).json;
    const lines = statLines(hosts, { columns: 200, paint: (_, text) => text });
    return lines
      .slice(1)
      .map((line) => line.split(/ +/)[2])
      .join();
  };
  const { id } = (await api('POST', `/v1/pauses?${placeAt(receiver.port)}`)).json;
  await until(async () => (await states()) === 'paused,healthy');
  await api('DELETE', `/v1/pauses/${id}`);
  await until(async () => (await states()) !== 'paused,healthy');
  expect(await states()).toBe('healthy,healthy');
});

import { beforeAll, describe, expect, test } from 'vitest';
import { openWire } from '../../support/client.ts';
import { startDnsServer } from '../../support/dns-server.ts';
import { startInProcess } from '../../support/in-process.ts';
import { startReceiver } from '../../support/receiver.ts';
import { connect } from '../../support/tunnel.ts';
import { until } from '../../support/until.ts';

const WEBSOCKET = { Connection: 'Upgrade', Upgrade: 'websocket' };

describe('with the default guard', () => {
  let postern;
  beforeAll(async () => {
    postern = await startInProcess({ egress: { allowCidrs: [] } });
  });

  test.each([
    '127.0.0.1',
    '[::ffff:7f00:1]',
    '[::ffff:127.0.0.1]',
    '2130706433',
    '0x7f.1',
    '0177.0.0.1',
    '127.1',
    'hooks.test',
  ])('a loopback receiver addressed as %s is refused on every way out, with no connection made', async (host) => {
    const receiver = await startReceiver();
    const authority = `${host}:${receiver.port}`;
    const refusals = [
      await postern.call(`http://${authority}/`),
      await postern.call(`https://${authority}/`),
      await postern.call(`/to/${authority}/`),
      await postern.call('/', { headers: { Host: authority } }),
      await postern.call(`http://${authority}/`, { method: 'GET', headers: WEBSOCKET }),
      await connect(postern.port, authority),
    ];
    for (const { status, json } of refusals) {
      expect([status, json.error.code]).toEqual([403, 'destination_ip_prohibited']);
      expect(json.error.message).toContain('add 127.0.0.1/32 to egress.allowCidrs');
      expect(json.error.message).toMatch(/to no_proxy \(appEnv\.noProxy in the chart\)/);
    }
    expect([refusals[0].headers['x-retry-attempts'], receiver.connections]).toEqual(['1', 0]);
  });
});

test("Postern's own listeners are never a target, even in an allowed range", async () => {
  const postern = await startInProcess({ admin: { token: 'secret' }, defaults: { tls: { upgrade: false } } });
  for (const port of [postern.port, postern.metricsPort, postern.adminPort]) {
    for (const host of ['127.0.0.1', 'hooks.test', '[::ffff:7f00:1]'])
      expect((await postern.call(`http://${host}:${port}/`)).json.error.code).toBe('proxy_loop_detected');
  }
  const wire = await openWire(postern.port);
  wire.write(`GET / HTTP/1.1\r\nHost: 127.0.0.1:${postern.port}\r\n\r\n`);
  await until(() => wire.text.includes('proxy_loop_detected'));
});

test('denyHosts wins over allowHosts, and each refusal names its setting', async () => {
  const receiver = await startReceiver();
  const postern = await startInProcess({ egress: { allowHosts: ['*.hooks.test'], denyHosts: ['b.hooks.test'] } });
  const settingFor = async (host) => (await postern.call(receiver.url('/', host))).json.error.details.setting;
  expect(await settingFor('B.hooks.test.')).toBe('egress.denyHosts');
  expect(await settingFor('other.test')).toBe('egress.allowHosts');
  expect(await settingFor('127.0.0.1')).toBe('egress.allowHosts');
  expect((await connect(postern.port, `other.test:${receiver.port}`)).status).toBe(403);
  expect(receiver.connections).toBe(0);
  expect((await postern.call(receiver.url('/', 'a.hooks.test'))).status).toBe(200);
  expect((await postern.metrics()).sum('calls_total', { outcome: 'denied' })).toBe(4);
});

describe('with names from a DNS server', () => {
  async function start(answer, config = {}) {
    const dns = await startDnsServer(answer);
    return { dns, postern: await startInProcess({ dns: { servers: [dns.address] }, ...config }) };
  }

  test('a name that turns to a refused address is never dialled there', async () => {
    const allowed = await startReceiver([{ status: 503, headers: { Connection: 'close' } }]);
    const refused = await startReceiver([200], { host: '127.0.0.2', port: allowed.port });
    const answer = () => [allowed.connections === 0 ? '127.0.0.1' : '127.0.0.2'];
    const { postern } = await start(answer, { egress: { allowCidrs: ['127.0.0.1/32'] } });
    const { json } = await postern.call(allowed.url('/', 'turn.hooks.test'));
    expect([json.error.code, allowed.requests.length, refused.connections]).toEqual([
      'destination_ip_prohibited',
      1,
      0,
    ]);
  });

  test('of several addresses, a refused one is skipped and a dead one is passed over', async () => {
    const receiver = await startReceiver([200], { host: '127.0.0.5' });
    const refused = await startReceiver([200], { host: '127.0.0.2', port: receiver.port });
    const answer = () => ['127.0.0.2', '127.0.0.4', '127.0.0.5', '::1'];
    const { postern } = await start(answer, { egress: { allowCidrs: ['127.0.0.4/31', '::1/128'] } });
    const { status, headers } = await postern.call(receiver.url('/', 'many.hooks.test'));
    expect([status, headers['x-retry-attempts'], refused.connections]).toEqual([200, '1', 0]);
  });

  test.each(['SERVFAIL', 'NXDOMAIN'])('a call is delivered when DNS answers %s once', async (fault) => {
    const receiver = await startReceiver();
    let failing = true;
    const { postern } = await start(() => (failing ? fault : ['127.0.0.1']), {
      defaults: { retry: { initialDelay: '300ms', maxAttempts: 9 } },
    });
    const call = postern.call(receiver.url('/', 'flaky.hooks.test'));
    await until(() => postern.logs.some(({ reason }) => reason === 'dns_error'));
    failing = false;
    expect((await call).status).toBe(200);
  });

  test('slow names hold up no other call, and end as dns_timeout', async () => {
    const receiver = await startReceiver();
    const { dns, postern } = await start((name) => (name.startsWith('slow') ? 'hang' : ['127.0.0.1']), {
      defaults: { timeouts: { connect: '3s' }, retry: { maxAttempts: 1 } },
    });
    const ended = [];
    const call = (name) =>
      postern.call(receiver.url('/', `${name}.hooks.test`)).then(({ status }) => ended.push(status));
    const slow = Array.from({ length: 20 }, (_, i) => call(`slow${i}`));
    await until(() => dns.queries.length >= 40);
    await Promise.all([call('quick'), ...slow]);
    expect(ended).toEqual([200, ...Array(20).fill(504)]);
    expect((await postern.metrics()).sum('attempts_total', { result: 'dns_timeout' })).toBe(20);
  });
});

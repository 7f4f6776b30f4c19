import { mkdirSync, renameSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { stringify } from 'yaml';
import { createCa, createLeaf } from '../../support/certs.ts';
import { tempDir } from '../../support/cleanup.ts';
import { posternCommand, startPostern, testConfig, writeFiles } from '../../support/postern.ts';
import { heldStep, startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';

const marked = (mark) => ({ destinations: [{ name: 'all', hosts: '*', headers: { 'X-Mark': mark } }] });
const reloads = (postern) => postern.logs.filter(({ msg }) => /^(config reloaded|reload failed)/.test(msg));

/** Makes a change, and waits for the reload that follows it. */
async function change(postern, action, signal = true) {
  const before = reloads(postern).length;
  action();
  if (signal) postern.child.kill('SIGHUP');
  return until(() => reloads(postern)[before]);
}

test.concurrent('..data is swapped twice, then to garbage: both changes apply, then the last good one stays', async () => {
  const mount = tempDir();
  const swap = (version, text) => {
    mkdirSync(join(mount, version));
    writeFiles(mount, { [`${version}/postern.yaml`]: text });
    symlinkSync(version, join(mount, '..data_tmp'));
    renameSync(join(mount, '..data_tmp'), join(mount, '..data'));
  };
  swap('..0', stringify(testConfig(marked('first'))));
  symlinkSync('..data/postern.yaml', join(mount, 'postern.yaml'));
  const receiver = await startReceiver();
  const postern = await startPostern(
    {},
    { command: posternCommand(), env: { POSTERN_CONFIG: join(mount, 'postern.yaml') } },
  );
  const texts = [stringify(testConfig(marked('two'))), stringify(testConfig(marked('three'))), 'retry: [garbage'];
  for (const [i, text] of texts.entries()) {
    await change(postern, () => swap(`..${i + 1}`, text), false);
    await postern.call(receiver.url());
  }
  expect(receiver.requests.map(({ headers }) => headers['x-mark'])).toEqual(['two', 'three', 'three']);
  expect(reloads(postern)[2]).toMatchObject({ level: 'error', problems: [expect.stringContaining('postern.yaml:1')] });
  const { sum } = await postern.metrics();
  expect(['success', 'failure'].map((result) => sum('config_reloads_total', { result }))).toEqual([2, 1]);
  expect(sum('config_last_reload_successful')).toBe(0);
});

test.concurrent('a file that the config names is watched too, even one that was missing', async () => {
  const receiver = await startReceiver();
  const postern = await startPostern(marked({ file: 'mark' }), { files: { mark: 'old' } });
  await change(postern, () => writeFiles(postern.dir, { mark: 'new' }), false);
  await postern.call(receiver.url());
  expect((await change(postern, () => postern.rewrite(marked({ file: 'late' })))).level).toBe('error');
  await change(postern, () => writeFiles(postern.dir, { late: 'here' }), false);
  await postern.call(receiver.url());
  expect(receiver.requests.map(({ headers }) => headers['x-mark'])).toEqual(['new', 'here']);
  expect((await postern.metrics()).sum('config_last_reload_successful')).toBe(1);
});

test('a call in flight finishes on the old policy, and a new one shares no connection or session with it', async () => {
  const { step, release } = heldStep();
  const receiver = await startReceiver([200, step, 200]);
  const resumed = [];
  receiver.server.on('secureConnection', (socket) => resumed.push(socket.isSessionReused()));
  const postern = await startPostern(marked('old'));
  await postern.call(receiver.url());
  const early = postern.call(receiver.url());
  await until(() => receiver.requests.length === 2);
  await change(postern, () => postern.rewrite(marked('new')));
  await postern.call(receiver.url());
  expect(resumed).toEqual([false, false]);
  release(503);
  expect((await early).status).toBe(200);
  expect(receiver.requests.map(({ headers }) => headers['x-mark'])).toEqual(['old', 'old', 'new', 'old']);
  await until(() => receiver.sockets.size === 1);
});

test('trust or an address that a reload takes away is gone at once, whatever was pooled', async () => {
  const receiver = await startReceiver();
  const postern = await startPostern({}, { files: { 'other.pem': (await createCa()).cert } });
  const steps = [
    [{ defaults: { tls: { trustPolicy: 'CERTLIST', trustCerts: 'other.pem' } } }, 'tls_certificate_error'],
    [{ egress: { allowCidrs: [] } }, 'destination_ip_prohibited'],
  ];
  for (const [config, code] of steps) {
    await change(postern, () => postern.rewrite({}));
    expect((await postern.call(receiver.url())).status).toBe(200);
    await change(postern, () => postern.rewrite(config));
    expect((await postern.call(receiver.url())).json.error.code).toBe(code);
  }
});

test('a change that needs a restart says so, and the rest is applied', async () => {
  const receiver = await startReceiver();
  const postern = await startPostern();
  await change(postern, () =>
    postern.rewrite({ ...marked('new'), proxy: { listen: '127.0.0.1:1' }, store: { queue: 'b' } }),
  );
  expect(postern.logs.find(({ settings }) => settings)).toMatchObject({
    level: 'warn',
    settings: ['proxy.listen', 'store'],
  });
  await postern.call(receiver.url());
  expect(receiver.requests[0].headers['x-mark']).toBe('new');
});

test('rotating the CA, the client certificate and the config under steady load fails no call', async () => {
  const [oldCa, newCa] = await Promise.all([createCa(), createCa()]);
  const [oldLeaf, newLeaf] = await Promise.all([oldCa, newCa].map((issuer) => createLeaf({ issuer })));
  const [oldClient, newClient] = await Promise.all(
    [oldCa, newCa].map((issuer, i) => createLeaf({ issuer, usage: 'client', names: [`client${i}`] })),
  );
  const ca = oldCa.cert + newCa.cert;
  const seen = new Set();
  const note = ({ socket, headers }) => {
    seen.add(`${socket.getPeerCertificate().subject.CN} ${headers['x-mark']}`);
    return 200;
  };
  const receiver = await startReceiver([note], { identity: oldLeaf, tls: { requestCert: true, ca } });
  const tls = { trustPolicy: 'CERTLIST', trustCerts: 'trust.pem', client: { cert: 'tls.crt', key: 'tls.key' } };
  const config = (mark) => ({ destinations: [{ ...marked(mark).destinations[0], tls, retry: { maxAttempts: 1 } }] });
  const files = { 'trust.pem': oldCa.cert, 'tls.crt': oldClient.cert, 'tls.key': oldClient.key };
  const postern = await startPostern(config('old'), { files });

  const statuses = new Set();
  let running = true;
  const load = Array.from({ length: 8 }, async () => {
    for (let i = 0; running && i < 20_000; i++)
      statuses.add((await postern.call(receiver.url(), { body: 'x' })).status);
  });
  const write = (next) => () => writeFiles(postern.dir, next);
  const steps = [
    write({ 'trust.pem': ca }),
    () => receiver.server.setSecureContext({ cert: newLeaf.cert, key: newLeaf.key, ca }),
    write({ 'trust.pem': newCa.cert }),
    // The certificate lands before its key, so this one reload has to fail.
    write({ 'tls.crt': newClient.cert }),
    write({ 'tls.key': newClient.key }),
    () => postern.rewrite(config('new')),
    () => {},
  ];
  for (const step of steps) {
    const before = receiver.requests.length;
    await until(() => receiver.requests.length > before + 30);
    await change(postern, step);
  }
  running = false;
  await Promise.all(load);
  expect([...statuses]).toEqual([200]);
  expect([...seen]).toEqual(['client0 old', 'client1 old', 'client1 new']);
});

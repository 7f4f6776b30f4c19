import { constants, createDiffieHellmanGroup } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { expect, test, vi } from 'vitest';
import { createLeaf, defaultPki } from '../../support/certs.ts';
import { onCleanup } from '../../support/cleanup.ts';
import { openWire } from '../../support/client.ts';
import { startHttp2Receiver } from '../../support/http2-receiver.ts';
import { startOnFakeClock } from '../../support/in-process.ts';
import { startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';

const attemptsOf = (response) => [response.status, Number(response.headers['x-retry-attempts'])];
const NO_REUSE = { defaults: { maxConnectionAge: '0s' } };

/** The 1024-bit group of RFC 2409. */
function smallGroup() {
  const prime = createDiffieHellmanGroup('modp2').getPrime('hex');
  const der = Buffer.from(`30818702818100${prime}020102`, 'hex').toString('base64');
  return `-----BEGIN DH PARAMETERS-----\n${der.match(/.{1,64}/g).join('\n')}\n-----END DH PARAMETERS-----\n`;
}

async function preferringSmallDhe(other: string) {
  const identity = await createLeaf({ issuer: (await defaultPki()).ca, keyType: 'rsa' });
  const ciphers = `DHE-RSA-AES128-GCM-SHA256:${other}:@SECLEVEL=1`;
  // What Node 24 does, whichever Node this is: it offers DHE, and then refuses a small group.
  const before = tls.DEFAULT_CIPHERS;
  tls.DEFAULT_CIPHERS = `TLS_AES_128_GCM_SHA256:${other}:DHE-RSA-AES128-GCM-SHA256:@SECLEVEL=2`;
  onCleanup(() => {
    tls.DEFAULT_CIPHERS = before;
  });
  const options = { ciphers, dhparam: smallGroup(), honorCipherOrder: true, maxVersion: 'TLSv1.2' };
  const receiver = await startReceiver([({ socket }) => ({ status: 200, body: socket.getCipher().name })], {
    identity,
    tls: options,
  });
  // A list of roots that no other test has, so that no context from before is shared.
  const trust = { trustPolicy: 'CERTLIST', trustCerts: ['leaf.pem'] };
  const postern = await startOnFakeClock(
    { defaults: { ...NO_REUSE.defaults, tls: trust } },
    { files: { 'leaf.pem': identity.cert } },
  );
  return { receiver, postern };
}

test('a receiver that prefers 1024-bit DHE gets ECDHE, at the cost of one handshake', async () => {
  const { receiver, postern } = await preferringSmallDhe('ECDHE-RSA-AES128-GCM-SHA256');
  for (let i = 0; i < 2; i++) {
    const response = await postern.call(receiver.url());
    expect([...attemptsOf(response), response.text]).toEqual([200, 1, 'ECDHE-RSA-AES128-GCM-SHA256']);
  }
  expect(receiver.connections).toBe(3);
});

test('one whose only other cipher has no forward secrecy gets nothing', async () => {
  const { receiver, postern } = await preferringSmallDhe('AES128-GCM-SHA256');
  expect((await postern.call(receiver.url())).json.error.message).toContain('too weak');
  expect(receiver.requests).toEqual([]);
});

test.each(['auto', 'never'])(
  'under %s, a receiver that knows neither protocol by name is offered none',
  async (http2) => {
    const receiver = await startReceiver([200], { tls: { ALPNProtocols: ['http/1.0'] } });
    const postern = await startOnFakeClock({ defaults: { ...NO_REUSE.defaults, http2 } });
    for (let i = 0; i < 2; i++) expect(attemptsOf(await postern.call(receiver.url()))).toEqual([200, 1]);
    expect(receiver.connections).toBe(4);
  },
);

test('so is it for a WebSocket, but one with only HTTP/2 is sent nothing', async () => {
  const [odd, http2] = [
    await startReceiver([426], { tls: { ALPNProtocols: ['http/1.0'] } }),
    await startHttp2Receiver(),
  ];
  const postern = await startOnFakeClock();
  for (const [receiver, answer] of [
    [odd, /^HTTP\/1.1 426/],
    [http2, /^HTTP\/1.1 502 .*must turn on HTTP\/1.1/s],
  ]) {
    const wire = await openWire(postern.port);
    wire.write(`GET ${receiver.url()} HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n`);
    await until(() => wire.closed);
    expect(wire.text).toMatch(answer);
  }
});

test('a receiver with HTTP/1.1 that names no protocol is dialled once, and waited for once', async () => {
  const receiver = await startReceiver([200], { tls: { ALPNProtocols: [] } });
  const postern = await startOnFakeClock(NO_REUSE);
  const watched = vi.spyOn(AbortSignal, 'any');
  onCleanup(() => watched.mockRestore());
  for (let i = 0; i < 3; i++) expect(attemptsOf(await postern.call(receiver.url()))).toEqual([200, 1]);
  expect([receiver.connections, watched.mock.calls.length]).toEqual([3, 1]);
});

test('a receiver that fails on a session to resume gets a new one', async () => {
  const receiver = await startReceiver([200], { tls: { maxVersion: 'TLSv1.2' } });
  const sizes = [];
  const front = net.createServer((socket) => {
    socket
      .on('error', () => {})
      .once('data', (hello) => {
        sizes.push(hello.length);
        // A ticket makes the hello longer. The answer is the alert illegal_parameter.
        if (hello.length > sizes[0]) socket.end(Buffer.from([21, 3, 3, 0, 2, 2, 47]));
        else {
          const onward = net.connect(receiver.port, '127.0.0.1').on('error', () => {});
          onward.write(hello);
          socket.pipe(onward).pipe(socket);
        }
      });
  });
  await once(front.listen(0, '127.0.0.1'), 'listening');
  onCleanup(() => void front.close());
  const postern = await startOnFakeClock(NO_REUSE);
  for (let i = 0; i < 2; i++)
    expect(attemptsOf(await postern.call(`http://hooks.test:${front.address().port}/`))).toEqual([200, 1]);
  expect(sizes).toHaveLength(3);
});

/** As Apache does for a path with SSLVerifyClient: it asks once it has the request, which TLS 1.3 lets a client decline. */
function askingLate({ socket }) {
  if (socket.getProtocol() === 'TLSv1.3') return 403;
  return new Promise((resolve) =>
    socket.renegotiate({ requestCert: true, rejectUnauthorized: false }, () =>
      resolve(socket.getPeerCertificate().raw ? 200 : 403),
    ),
  );
}

async function withCertificate(settings = {}) {
  const { cert, key } = await createLeaf({ issuer: (await defaultPki()).ca, usage: 'client' });
  const config = { defaults: { tls: { client: { cert: 'client.pem' }, ...settings } } };
  const postern = await startOnFakeClock(config, { files: { 'client.pem': cert + key } });
  return {
    postern,
    advice: () => postern.logs.flatMap(({ msg }) => /set tls\.maxVersion: (\S+)$/.exec(msg)?.[1] ?? []),
  };
}

test('a receiver that asks late for the client certificate: the log names tls.maxVersion once, and that mends it', async () => {
  const receiver = await startReceiver([askingLate], {
    tls: { secureOptions: constants.SSL_OP_NO_SESSION_RESUMPTION_ON_RENEGOTIATION },
  });
  const { postern, advice } = await withCertificate();
  for (let i = 0; i < 2; i++) expect((await postern.call(receiver.url())).status).toBe(403);
  expect(advice()).toHaveLength(1);
  const mended = await withCertificate({ maxVersion: advice()[0] });
  expect((await mended.postern.call(receiver.url())).text).toBe('status 200');
});

test('a 403 from a receiver that has seen the certificate gets no such advice', async () => {
  const receiver = await startReceiver([403], { tls: { requestCert: true, ca: (await defaultPki()).ca.cert } });
  const { postern, advice } = await withCertificate();
  expect([(await postern.call(receiver.url())).status, advice()]).toEqual([403, []]);
});

test('tls.maxVersion below tls.minVersion is refused', async () => {
  const config = { defaults: { tls: { minVersion: 'TLSv1.3', maxVersion: 'TLSv1.2' } } };
  await expect(startOnFakeClock(config)).rejects.toThrow(/maxVersion.*below tls\.minVersion/);
});

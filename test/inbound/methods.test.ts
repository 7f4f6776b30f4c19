import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { openWire } from '../support/client.ts';
import { realHello } from '../support/client-hello.ts';
import { startOnFakeClock } from '../support/in-process.ts';
import { until } from '../support/until.ts';

const request = (method) => `${method} http://hooks.test/ HTTP/1.1\r\nHost: hooks.test\r\n\r\n`;

test.each([
  ...['RESYNC', 'POSTS', 'GE', 'VERSION-CONTROL', 'DESCRIBE'].map((name) => [request(name), `method ${name}; use a`]),
  [request('post'), 'method post; write it in capitals'],
  ['SSH-2.0-OpenSSH_9.2\r\n', 'correct the client'],
  ['PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n', 'this is HTTP/2'],
  ['\x05\x01\x00', 'does not speak SOCKS'],
  [(await realHello()).toString('latin1'), 'not https://'],
])('what the parser refuses gets its true cause (%#)', async (bytes, cause) => {
  const wire = await openWire((await startOnFakeClock()).port);
  wire.write(bytes);
  await until(() => wire.text.endsWith('}\n'));
  expect(wire.text).toMatch(new RegExp(`^HTTP/1.1 400 .*${cause}`, 's'));
});

test.each([
  ['right after a body', [`POST /to/ HTTP/1.1\r\nHost: localhost\r\nContent-Length: 3\r\n\r\nabc${request('RESYNC')}`]],
  ['cut before it is known to be wrong', ['RE', request('SYNC')]],
  ['cut after that', ['RESY', request('NC')]],
])('an unknown method %s gets its advice, and no wrong name', async (_, packets) => {
  const wire = await openWire((await startOnFakeClock()).port);
  for (const packet of packets) await sleep(20, wire.write(packet));
  await until(() => wire.closed);
  expect(wire.text).toMatch(/HTTP\/1.1 400 .*method.*through a tunnel/s);
  expect(wire.text).not.toContain('SYNC');
});

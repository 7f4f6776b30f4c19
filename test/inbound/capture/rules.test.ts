import { BlockList } from 'node:net';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { loadCapture } from '../../../src/config/capture.ts';
import { captureListeners } from '../../../src/config/schema/capture-ports.ts';
import { renderRules } from '../../../src/inbound/capture/rules.ts';
import { prohibitedRange } from '../../../src/wire/ranges.ts';
import { runCommand } from '../../support/command.ts';
import { prepare } from '../../support/postern.ts';

/** Reads the sets back out of the rendered rules. No address here is ever called. */
async function capturedBy(capture) {
  const { env } = await prepare({ capture: { ports: [80, 443], ...capture } });
  const rules = renderRules(loadCapture(env.POSTERN_CONFIG, {}));
  const lists = { ipv4: new BlockList(), ipv6: new BlockList() };
  const edges = [];
  for (const [, family, elements] of rules.matchAll(/type (ipv\d)_addr\s+flags interval\s+elements = \{([^}]*)\}/g)) {
    for (const element of elements.split(',')) {
      const [first, last = first] = element.trim().split('-');
      lists[family].addRange(first, last, family);
      edges.push(first, last);
    }
  }
  const has = (address) => (address.includes(':') ? lists.ipv6.check(address, 'ipv6') : lists.ipv4.check(address));
  return { has, edges };
}

describe('the rendered ranges', () => {
  test('hold public addresses, and no neighbour, API server or credentials endpoint', async () => {
    const { has } = await capturedBy({});
    const captured = ['1.0.0.0', '9.255.255.255', '11.0.0.0', '223.255.255.255', '2600::1', '64:ff9b::b00:1'];
    const left = [
      '10.96.0.1',
      '34.118.224.1',
      '172.20.0.1',
      '192.168.1.1',
      '100.64.0.1',
      '127.0.0.1',
      '169.254.169.254',
      '169.254.170.23',
    ]
      .concat(['168.63.129.16', '100.100.100.200', '224.0.0.1', '240.0.0.1', '::1', 'fd00:ec2::254', 'fe80::1'])
      .concat(['64:ff9b::a00:1']);
    expect(captured.filter((address) => !has(address))).toEqual([]);
    expect(left.filter(has)).toEqual([]);
  });

  test('agree with the guard on what is public', async () => {
    const { has, edges } = await capturedBy({});
    expect(edges.length).toBeGreaterThan(40);
    expect(edges.filter((address) => prohibitedRange(address, []))).toEqual([]);
    const addresses = fc.oneof(
      fc.ipV4(),
      fc.ipV4().map((address) => `64:ff9b::${address}`),
    );
    fc.assert(
      fc.property(addresses, (address) => has(address) === (prohibitedRange(address, []) === undefined)),
      { numRuns: 3000 },
    );
  });

  test('gain cidrs and lose exceptCidrs, which wins, however they overlap', async () => {
    const { has } = await capturedBy({
      cidrs: ['10.0.0.0/8', '10.1.2.3/16', 'fd00::/8'],
      exceptCidrs: ['10.96.0.0/12', '10.96.0.1', '11.0.0.0/24', 'fd00:1::/32', '2600::/16'],
    });
    const captured = ['10.0.0.0', '10.95.255.255', '10.112.0.0', '11.0.1.0', 'fd00:2::1', '2601::'];
    expect(captured.filter((address) => !has(address))).toEqual([]);
    expect(['10.96.0.0', '10.111.255.255', '11.0.0.9', '64:ff9b::b00:9', 'fd00:1::1', '2600::1'].filter(has)).toEqual(
      [],
    );
  });
});

test('a port keeps its listener whatever else is captured, and no two share one', () => {
  const listeners = (ports) => Object.fromEntries(captureListeners({ ports, listenBase: 61_000 }));
  expect(listeners([443])).toEqual({ 443: 61_443 });
  expect(listeners([8443, 443, 80, 8080, 80])).toEqual({ 80: 61_080, 443: 61_443, 8080: 64_580, 8443: 64_943 });
  expect(listeners([4580, 81, 80])).toEqual({ 80: 61_080, 81: 61_081, 4580: 61_082 });
});

describe('postern capture --print', () => {
  test('needs none of the files, secrets or variables that the rest of the config names', async () => {
    const config = {
      capture: { ports: '$'.concat('{PORTS}'), gid: 99 },
      proxy: { token: '$'.concat('{UNSET}'), intercept: { caCert: 'missing.crt', caKey: 'missing.key' } },
      destinations: [{ name: '$'.concat('{UNSET}'), hosts: 'hooks.test' }],
    };
    const { code, stdout } = await runCommand(['capture', '--print'], config, { env: { PORTS: '80,443' } });
    expect(code).toBe(0);
    expect(stdout).toContain('meta skgid 99 return');
    expect(stdout).toContain('tcp dport 443 redirect to :61443');
  });

  test.each([
    [{}, /capture\.ports: is empty/],
    [{ port: [80] }, /capture\.port: unknown key; did you mean "ports"/],
    [{ ports: [80], exceptCidrs: ['orders'] }, /capture\.exceptCidrs\[0\]: must be an address range/],
    [{ ports: [80], gid: 0 }, /capture\.gid: must be/],
    [{ ports: Array.from({ length: 101 }, (_, i) => i + 1) }, /capture\.ports: has more than 100/],
  ])('refuses bad settings (%#)', async (capture, message) => {
    const { code, stdout, stderr } = await runCommand(['capture', '--print'], { capture });
    expect([code, stdout]).toEqual([2, '']);
    expect(stderr).toMatch(message);
  });
});

import { expect, test } from 'vitest';
import { Circuit } from '../../src/gate/circuit.ts';
import { FakeClock } from '../support/fake-clock.ts';

/** A circuit that is open, with these calls waiting at it. */
function open(waiters) {
  const clock = new FakeClock();
  const circuit = new Circuit(
    clock,
    () => 0.5,
    () => {},
  );
  const released = [];
  circuit.failed({ sentAt: 0, previousAt: 0, threshold: 1 });
  for (const [index, waiter] of waiters.entries())
    circuit.hold({ sendBy: 20_000, suspicion: 0, ...waiter, proceed: () => released.push(index), review() {} });
  return { clock, circuit, released };
}

test('the probe is the newest untried call, and then the oldest calls go first', () => {
  const { clock, circuit, released } = open([
    { sendBy: 20_002 },
    { sendBy: 20_001 },
    { sendBy: 20_003 },
    { sendBy: 20_004, suspicion: 1 },
  ]);
  clock.advance(50);
  expect(released).toEqual([2]);
  circuit.succeeded(0, 0);
  clock.advance(1000);
  expect(released).toEqual([2, 1, 0, 3]);
});

test('a pace that was stalled does not catch up in a rush', () => {
  const { clock, circuit, released } = open(Array(100).fill({}));
  circuit.succeeded(0, 0);
  clock.time += 500;
  clock.step(clock.time);
  expect(released).toEqual([0]);
});

test('a pace with no proof lets a call go when the call needs the rest of its time', () => {
  const { clock, circuit, released } = open([...Array(20).fill({ sendBy: 10 }), {}]);
  circuit.succeeded(0, 0);
  while (circuit.generation === 1)
    circuit.failed({ sentAt: 0, previousAt: 0, threshold: 0 }, { serial: circuit.sent(), pushback: 'throttled' });
  clock.advance(9);
  expect(released.length).toBeLessThanOrEqual(1);
  clock.advance(1);
  expect(released.filter((index) => index < 20)).toHaveLength(20);
});

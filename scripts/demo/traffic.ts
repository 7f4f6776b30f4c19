// For --keep: calls to receivers that are well, busy, choosy and sometimes down, so that the page has each to show.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Received, Step } from '../../test/support/receiver.ts';
import { limited } from './burst.ts';
import type { Name, Stage } from './stage.ts';

const TICK_MS = 250;
const CYCLE_MS = 60_000;
const OUTAGE = { from: 42_000, to: CYCLE_MS };
const BURST = { everyTicks: 56, calls: 60 };
const MAX_IN_FLIGHT = 500;
const STORED = { 'Postern-Delivery': 'async' };

const slowly =
  (ms: number, answer: (request: Received) => Step): Step =>
  async (request) => {
    const step = answer(request);
    await sleep(ms * (0.5 + Math.random() ** 3 * 2));
    return step;
  };

function script({ receivers }: Stage): void {
  const started = Date.now();
  const refused = { status: 422, body: '{"error":"the shipping address has no postcode"}' };
  const takesOrder = ({ body, headers }: Received): boolean =>
    !String(body).includes('7"') || headers['x-retry-attempt'] !== '1';
  const isDown = (at = (Date.now() - started) % CYCLE_MS): boolean => at >= OUTAGE.from && at < OUTAGE.to;
  receivers.demo.script = [slowly(20, () => (Math.random() < 0.02 ? 503 : 200))];
  receivers.chat.script = [slowly(30, limited(8))];
  // A refused order is taken when it is replayed.
  receivers.orders.script = [slowly(70, (request) => (takesOrder(request) ? 200 : refused))];
  receivers.crm.script = [slowly(110, () => (isDown() ? 503 : 200))];
}

/** Returns only if Postern ends. */
export async function keepCalling(stage: Stage): Promise<void> {
  const { postern, receivers, post } = stage;
  script(stage);
  let order = 1000;
  let inFlight = 0;
  function send(name: Name, calls: number, headers = {}): void {
    for (let sent = 0; sent < calls && inFlight < MAX_IN_FLIGHT; sent++) {
      inFlight++;
      post(name, name === 'chat' ? { text: 'hello' } : { order: `order-${++order}` }, headers)
        // A call breaks off only when Postern ends, which the loop below sees.
        .catch(() => {})
        .finally(() => inFlight--);
    }
  }
  for (let tick = 0; postern.child.exitCode === null && postern.child.signalCode === null; tick++) {
    send('demo', Math.floor(1.5 + Math.sin(tick / 24) + Math.random() * 2));
    if (tick % BURST.everyTicks === 0) send('chat', BURST.calls);
    if (Math.random() < 0.5) send('orders', 1);
    if (Math.random() < 0.4) send('crm', 1, STORED);
    // These records are kept for the steps before, and would grow without end.
    for (const record of [postern.logs, ...Object.values(receivers).map(({ requests }) => requests)]) record.length = 0;
    await sleep(TICK_MS);
  }
}

// More calls at once than a receiver takes, and Postern finding its pace.
import { setTimeout as sleep } from 'node:timers/promises';
import { heading, line, paint, table, titles } from './print.ts';
import { HOSTS, type Stage } from './stage.ts';

const CALLS = 100;
const PER_SECOND = 40;
const ROW_MS = 500;
const MAX_BAR = 36;

/** A token bucket that answers 200, or else a bare 429. */
export function limited(perSecond: number, burst = 5): () => number {
  let tokens = burst;
  let last = performance.now();
  return () => {
    const now = performance.now();
    tokens = Math.min(burst, tokens + ((now - last) / 1000) * perSecond);
    last = now;
    if (tokens < 1) return 429;
    tokens--;
    return 200;
  };
}

export async function showBurst({ receivers, post, admin }: Stage): Promise<void> {
  heading(`The app sends ${CALLS} calls at once to a receiver that takes ${PER_SECOND} a second`);
  line(paint('dim', 'Postern is told no limit, and the 429s carry no hint.'));
  const rows: Array<{ taken: number; refused: number; state: string }> = [];
  const started = performance.now();
  function rowNow() {
    const index = Math.floor((performance.now() - started) / ROW_MS);
    while (rows.length <= index) rows.push({ taken: 0, refused: 0, state: '' });
    return rows[index];
  }
  const answer = limited(PER_SECOND);
  receivers.chat.script = [
    () => {
      const status = answer();
      rowNow()[status === 200 ? 'taken' : 'refused']++;
      return status;
    },
  ];

  const calls = Promise.all(Array.from({ length: CALLS }, (_, number) => post('chat', { text: `message ${number}` })));
  for (let done = false; !done; ) {
    done = Boolean(await Promise.race([calls, sleep(ROW_MS / 5)]));
    const { hosts } = await admin('GET', '/v1/overview');
    rowNow().state = hosts.find(({ host }) => host === HOSTS.chat)?.state ?? '';
  }

  const scale = Math.min(1, MAX_BAR / Math.max(...rows.map(({ taken, refused }) => taken + refused)));
  const bar = (mark: string, amount: number): string => mark.repeat(Math.ceil(amount * scale));
  table([
    titles('After', 'Endpoint', '200', '429', ''),
    ...rows.map(({ taken, refused, state }, index) => [
      `${((index * ROW_MS) / 1000).toFixed(1)}s`,
      state || '-',
      String(taken).padStart(3),
      String(refused).padStart(3),
      paint('green', bar('#', taken)) + paint('red', bar('x', refused)),
    ]),
  ]);
  const delivered = (await calls).filter(({ status }) => status === 200).length;
  const outcome = `${delivered} of ${CALLS} were delivered, in ${receivers.chat.requests.length} requests.`;
  line(paint(delivered === CALLS ? 'green' : 'red', outcome));
}

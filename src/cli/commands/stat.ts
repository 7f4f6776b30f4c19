import { setTimeout as sleep } from 'node:timers/promises';
import { printable } from '../../base/printable.ts';
import { between, type Hosts } from '../../telemetry/stats/hosts.ts';
import { configInForce, Remote } from '../remote.ts';
import { endWhenAsked, print, screen } from '../terminal.ts';
import { statLines } from './stat-text.ts';

const REFRESH_MS = 1000;
/** Rates are taken over this many refreshes, since in one a quiet host has a call or none. */
const WINDOW = 10;

async function read(remote: Remote): Promise<Hosts> {
  const response = await remote.get('/stat');
  const body = (await remote.json(response)) as Partial<Hosts> | null | undefined;
  if (response.statusCode !== 200 || !Array.isArray(body?.hosts)) throw remote.stranger(response);
  return body as Hosts;
}

const jsonLine = (value: object): string => `${printable(JSON.stringify(value))}\n`;

/** On a terminal each frame replaces the last, and anywhere else follows it. */
function frame({ at, hosts }: Hosts, seconds: number): string {
  const now = screen();
  const lines = [
    `${printable(at).slice(11, 19)} UTC, over the last ${Math.round(seconds)} s`,
    ...statLines(hosts, now, seconds),
  ];
  if (!process.stdout.isTTY || process.env.TERM === 'dumb') return `${lines.join('\n')}\n\n`;
  const room = Math.max(4, now.rows - 1);
  if (lines.length > room) lines.splice(room - 1, lines.length, `… and ${lines.length - room + 1} more`);
  return `\x1b[H${lines.map((line) => `\x1b[2K${line}\n`).join('')}\x1b[J`;
}

async function watch(remote: Remote, asJson: boolean): Promise<never> {
  const sample = async (): Promise<{ totals: Hosts; at: number }> => ({
    totals: await read(remote),
    at: performance.now(),
  });
  const samples = [await sample()];
  for (;;) {
    await sleep(REFRESH_MS);
    const latest = await sample();
    const [oldest = latest] = samples;
    if (samples.push(latest) > WINDOW) samples.shift();
    const { at, started_at } = latest.totals;
    const recent = between(oldest.totals, latest.totals);
    const ms =
      oldest.totals.started_at === started_at ? latest.at - oldest.at : Date.parse(at) - Date.parse(started_at);
    await print(asJson ? jsonLine({ ...recent, interval_ms: Math.round(ms) }) : frame(recent, ms / 1000));
  }
}

/** `postern stat`. */
export async function stat(flag: string | undefined, asJson: boolean, watching: boolean): Promise<number> {
  endWhenAsked();
  const remote = new Remote((await configInForce(flag)).metrics.listen, 'metrics.listen');
  if (watching) return watch(remote, asJson);
  const totals = await read(remote);
  await print(asJson ? jsonLine(totals) : `${statLines(totals.hosts, screen()).join('\n')}\n`);
  return 0;
}

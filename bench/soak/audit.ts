/** Postern's counters, against what the app and the receiver counted. */
import type { Metrics } from '../rig/postern.ts';
import { atLeast, atMost, exactly, type Target } from '../rig/report.ts';
import { HOSTS, KINDS } from './kinds.ts';
import type { Ledger } from './ledger.ts';

export function audit({ sum, select }: Metrics, ledger: Ledger): Target[] {
  /** Over the labels of both sides, so that one which only Postern has fails too. */
  const byLabel = (name: string, label: string, host: string | undefined, counted: [string, number][]): Target[] => {
    const [filter, expected] = [host ? { host } : {}, new Map(counted)];
    const reported = select(name, filter).filter(({ value }) => value > 0);
    return [...new Set([...expected.keys(), ...reported.map(({ labels }) => labels[label])])].sort().map((value) => {
      const title = `\`${name}\`, ${host ? `${host}, ` : ''}${value}`;
      return exactly(title, sum(name, { ...filter, [label]: value }), expected.get(value) ?? 0);
    });
  };
  const attempts = (host: string, result?: string): number =>
    sum('attempts_total', { host, ...(result && { result }) });
  const {
    steady,
    slow,
    flapping,
    crashing,
    dead,
    untrusted,
    denied,
    opaque,
    sockets,
    batches,
    moved,
    landing,
    limited,
  } = HOSTS;
  const { requests } = ledger;
  const resultsAt = (host: string): [string, number][] =>
    [...requests].filter(([key]) => key.startsWith(`${host} `)).map(([key, n]) => [key.slice(host.length + 1), n]);
  const reachedDead = requests.sum(`${dead} `);

  const paced = ledger.calls.of('paced');

  return [
    exactly(
      'Kinds of call that were never made',
      Object.keys(KINDS).filter((kind) => !ledger.calls.has(kind)).length,
      0,
    ),
    ...byLabel('calls_total', 'outcome', undefined, [...ledger.outcomes]),
    ...[steady, slow, flapping, sockets, batches, moved, landing, limited].flatMap((host) => [
      ...byLabel('attempts_total', 'result', host, resultsAt(host)),
      exactly(`\`retries_total\`, ${host}`, sum('retries_total', { host }), ledger.repeats.of(host)),
    ]),
    exactly(`\`attempts_total\`, ${crashing}, 2xx`, attempts(crashing, '2xx'), requests.of(`${crashing} 2xx`)),
    // A receiver can't count the attempts that never reach it, but the app is told of them.
    ...[crashing, untrusted].map((host) =>
      exactly(`\`attempts_total\`, ${host}, against X-Retry-Attempts`, attempts(host), ledger.attempts.of(host)),
    ),
    // An attempt that the app's hang-up cuts short may or may not have arrived.
    atLeast(`\`attempts_total\`, ${dead}`, attempts(dead), reachedDead, 0),
    atLeast(`Requests that reached ${dead}`, reachedDead, attempts(dead) - attempts(dead, 'cancelled'), 0),
    exactly('Requests that reached an untrusted or denied host', requests.sum(untrusted) + requests.sum(denied), 0),
    ...byLabel('tunnels_total', 'host', undefined, [[opaque, requests.sum(`${opaque} `)]]),
    exactly(`\`attempts_total\`, ${opaque}`, attempts(opaque), 0),
    exactly('`intercept_refusals_total`', sum('intercept_refusals_total'), 0),
    atLeast('Calls in bursts that were delivered', (100 * ledger.paced) / paced, 95, 1, '%'),
    // With `pacing: false`, it is well over 2.
    atMost('Requests for each call in a burst', requests.sum(`${limited} `) / paced, 1.7, 2),
    ...byLabel('config_reloads_total', 'result', undefined, [...ledger.reloads]),
  ];
}

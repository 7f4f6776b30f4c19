import { figure, median, percentile, table } from '../rig/report.ts';
import { type PeerName, TITLES } from './peers.ts';

/** Each is a table. A peak is given as the highest of its rounds, and all else as the median. */
const KINDS = {
  cpu: { table: 'CPU a call, µs', digits: 0 },
  idle: { table: 'With no calls', digits: 1 },
  peak: { table: 'Peak memory, MiB', digits: 0 },
  rate: { table: 'Calls a second', digits: 0 },
  latency: { table: 'Time for a call, ms', digits: 2 },
  customers: { table: 'Customers, each with its own signing secret', digits: 2 },
};
type Kind = keyof typeof KINDS;
type Round = Partial<Record<PeerName, number>>;

export class Results {
  readonly #lines = new Map<string, { kind: Kind; title: string; rounds: Round[] }>();

  /** One round's figures, which were taken together. */
  add<T extends { peer: { name: PeerName } }>(kind: Kind, title: string, of: T[], value: (each: T) => number): void {
    const key = `${kind} ${title}`;
    const round = Object.fromEntries(of.map((each) => [each.peer.name, value(each)]));
    this.#lines.set(key, { kind, title, rounds: [...this.#rounds(kind, title), round] });
  }

  /** NaN if it was not measured. */
  value(kind: Kind, title: string, name: PeerName): number {
    const values = this.#rounds(kind, title).flatMap((round) => round[name] ?? []);
    return kind === 'peak' ? percentile(values, 100) : median(values);
  }

  /** Postern's figure over another's, round by round, since a machine's speed can change twofold between rounds. */
  ratios(kind: Kind, title: string, base: PeerName): number[] {
    return this.#rounds(kind, title)
      .map((round) => (round.postern ?? Number.NaN) / (round[base] ?? Number.NaN))
      .filter(Number.isFinite);
  }

  print(): void {
    for (const [kind, { table: heading, digits }] of Object.entries(KINDS) as [Kind, (typeof KINDS)[Kind]][]) {
      const lines = [...this.#lines.values()].filter((line) => line.kind === kind);
      const names = (Object.keys(TITLES) as PeerName[]).filter((name) => lines.some(({ rounds }) => name in rounds[0]));
      const bases = names.filter((name) => name !== 'postern');
      const head = [...names.map((name) => TITLES[name]), ...bases.map((name) => `Against ${TITLES[name]} (range)`)];
      const rows = lines.map(({ title, rounds }) => [
        title,
        ...names.map((name) => figure(this.value(kind, title, name), digits)),
        ...bases.map((name) => withRange(this.ratios(kind, title, name))),
        String(rounds.length),
      ]);
      table(heading, ['What', ...head, 'Rounds'], rows);
    }
  }

  #rounds(kind: Kind, title: string): Round[] {
    return this.#lines.get(`${kind} ${title}`)?.rounds ?? [];
  }
}

function withRange(ratios: number[]): string {
  const range = [0, 100].map((percent) => figure(percentile(ratios, percent), 2)).join('–');
  return figure(median(ratios), 2, '×') + (ratios.length > 1 ? ` (${range})` : '');
}

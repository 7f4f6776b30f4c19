import { type HostBacklog, hostBacklogs } from '../../queue/records/hosts.ts';
import { openStore } from '../../queue/store/open.ts';
import { loadFrom, warnOfAbsentStore } from '../config-source.ts';
import { ignoreClosedPipe } from '../terminal.ts';
import { json, table, time } from './deliveries-text.ts';

const COUNTING_MS = 600_000;

function hostsText(hosts: readonly HostBacklog[]): string {
  if (hosts.length === 0) return 'No host has pending or dead deliveries.';
  const rows = hosts.map(({ host, pending, dead, oldest_pending_at, failing_since }) => [
    host,
    String(pending),
    String(dead),
    time(oldest_pending_at) || '-',
    time(failing_since) || '-',
  ]);
  return table([['HOST', 'PENDING', 'DEAD', 'OLDEST PENDING', 'FAILING SINCE'], ...rows]).join('\n');
}

/** `postern hosts`. */
export async function hosts(flag: string | undefined, asJson: boolean): Promise<number> {
  ignoreClosedPipe();
  const config = await loadFrom(flag);
  warnOfAbsentStore(config);
  const store = openStore(config.store);
  const found = await hostBacklogs(store, COUNTING_MS).finally(() => store.close());
  process.stdout.write(`${asJson ? json(found) : hostsText(found.data)}\n`);
  if (found.truncated) console.error(`Those are the ${found.data.length} hosts with the most. There are more.`);
  if (found.approximate)
    console.error(
      'The figures may be off: an earlier release, or SQL, has changed deliveries. They will be counted again shortly.',
    );
  return 0;
}

import { type Action, type Gaps, Records } from '../../queue/records/records.ts';
import { Cipher } from '../../queue/store/cipher.ts';
import { subscriptionsOf } from '../../queue/store/events.ts';
import { openStore } from '../../queue/store/open.ts';
import { messageOf } from '../../wire/failure.ts';
import { loadFrom, warnOfAbsentStore, warnOfUnknownDestination } from '../config-source.ts';
import { ignoreClosedPipe, tell } from '../terminal.ts';
import { HELP, type Invocation, parseInvocation } from './deliveries-args.ts';
import { detailText, json, listText, outcomeText, skipText } from './deliveries-text.ts';

const PROGRESS_MS = 1000;
/** How many of a search's results are told in full. */
const TOLD = 10;
const NOT_FOUND =
  'That does not tell whether the call arrived: one that was answered synchronously is kept only under delivery.record, and ' +
  'finished ones expire. A search takes a whole id, key or tag, and the last two only if the config has the key that ' +
  'encrypted them. The log has a line for each call, with its tags.';

/** Waits for the write, so that a long list reaches a slow pipe whole. */
const print = (text: string): Promise<unknown> => new Promise((resolve) => process.stdout.write(`${text}\n`, resolve));

function progress(verb: string): (done: number) => void {
  let notedAt = Number.NEGATIVE_INFINITY;
  return (done) => {
    if (performance.now() - notedAt < PROGRESS_MS) return;
    notedAt = performance.now();
    tell(`${verb} ${done} so far...`);
  };
}

/** With no server to do it in the background, a search would otherwise miss what an earlier release stored. */
function index(records: Records): Promise<boolean> {
  return records.index(Number.POSITIVE_INFINITY, progress("Indexing an earlier release's deliveries:"));
}

function resolve(records: Records, name: string): Promise<string | undefined> {
  return records.resolve(name, () => index(records));
}

function noteGaps({ unreadable, incomplete }: Gaps): void {
  if (unreadable) tell(`The search may miss keys and tags. A delivery can't be read: ${unreadable}`);
  if (incomplete)
    tell(
      "Some may be missing: an earlier release's deliveries can't all be indexed. The store has no room, or a transaction keeps some locked.",
    );
}

async function list(records: Records, { filter, page, json: asJson }: Invocation): Promise<number> {
  const found = await records.list(filter, page);
  await print(asJson ? json(found) : listText(found.data));
  if (filter.search !== undefined && !asJson) {
    for (const { id } of found.data.slice(0, TOLD)) {
      const delivery = await records.show(id);
      if (delivery) await print(outcomeText(delivery));
    }
    if (found.data.length === 0 && !found.unreadable) tell(NOT_FOUND);
    if (found.data.length > TOLD) tell(`Those are the newest ${TOLD}. For another, use "postern deliveries show ID".`);
  }
  noteGaps(found);
  if (found.next_cursor && !asJson) tell(`There are more: add --cursor ${found.next_cursor}`);
  return 0;
}

function missing(id: string): number {
  tell(`postern: this queue has no delivery ${id}; give an id or a retry id, or look with "list --search"`);
  return 1;
}

async function show(records: Records, { ids: [id = ''], reveal, json: asJson }: Invocation): Promise<number> {
  const delivery = await records.show((await resolve(records, id)) ?? id, reveal);
  if (!delivery) return missing(id);
  await print(asJson ? json(delivery) : detailText(delivery));
  if (!delivery.unreadable) return 0;
  tell(`postern: the request cannot be read: ${delivery.unreadable}`);
  return 1;
}

async function change(records: Records, action: Action, { ids, filter, json: asJson }: Invocation): Promise<number> {
  const verb = action === 'replay' ? 'Replayed' : 'Discarded';
  const gaps = await records.gapsIn(filter);
  let count: number;
  let code = 0;
  const skips = new Map<string, number>();
  let late: number | undefined;
  /** Those of `late` that are beyond doubt. */
  let arrived: number | undefined;
  // At once, since a later step of a bulk discard may fail.
  const onTooLate = (id: string, certain: boolean): void => {
    late = (late ?? 0) + 1;
    if (certain) arrived = (arrived ?? 0) + 1;
    if (certain) tell(`${id} had been delivered.`);
    else tell(`${id} may have arrived: a request for it had left, or was about to. No more will.`);
  };
  if (ids.length > 0) {
    // All are resolved first, so that nothing is changed if one is ambiguous.
    const targets = new Map<string, string>();
    for (const name of ids) targets.set(name, (await resolve(records, name)) ?? name);
    const changed = new Set(await records.change(action, [...targets.values()], undefined, false, onTooLate));
    count = changed.size;
    for (const [name, id] of targets) if (!changed.has(id)) code = missing(name);
  } else {
    count = await records.changeAll(
      action,
      { ...filter, status: filter.status ?? 'dead' },
      progress(verb),
      (why, category) => {
        const text = skipText(why, category);
        skips.set(text, (skips.get(text) ?? 0) + 1);
      },
      onTooLate,
    );
  }
  const skipped = [...skips.values()].reduce((sum, each) => sum + each, 0) || undefined;
  const doubtful = (late ?? 0) - (arrived ?? 0);
  await print(
    asJson
      ? json({ [`${action}ed`]: count, skipped, may_have_arrived: late, arrived, ...gaps })
      : `${verb} ${count} ${count === 1 ? 'delivery' : 'deliveries'}.${doubtful ? ` ${count === 1 ? 'It' : doubtful} may have arrived.` : ''}`,
  );
  for (const [text, each] of skips) tell(`Skipped ${each} ${text}`);
  if (action === 'replay' && ids.length === 0 && count === 0 && !skipped && !filter.status)
    tell('A replay by filter takes only dead letters. To send others, add --status pending or --status delivered.');
  noteGaps(gaps);
  return code;
}

/** `postern deliveries`. */
export async function deliveries(args: string[]): Promise<number> {
  ignoreClosedPipe();
  const invocation = parseInvocation(args);
  if (!invocation) return print(HELP).then(() => 0);
  const config = await loadFrom(invocation.config);
  const settings = config.store;
  // Not an error, since deliveries outlive the destination that they were stored under.
  warnOfUnknownDestination(config, invocation.filter.destination);
  warnOfAbsentStore(config);
  const store = openStore(settings);
  const records = new Records(store, new Cipher(settings.encryptionKey, settings.oldEncryptionKeys));
  records.subscriptions = subscriptionsOf(config.notify);
  try {
    if (invocation.filter.search !== undefined) await index(records);
    if (invocation.command === 'list') return await list(records, invocation);
    if (invocation.command === 'show') return await show(records, invocation);
    return await change(records, invocation.command, invocation);
  } catch (error) {
    tell(`postern: ${messageOf(error)}`);
    return 1;
  } finally {
    await store.close();
  }
}

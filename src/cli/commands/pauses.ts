/** `postern pause`, `resume` and `pauses`. They work on the store, so they need no running Postern. */
import { userInfo } from 'node:os';
import { parseArgs } from 'node:util';
import { printable } from '../../base/printable.ts';
import type { Config } from '../../config/load.ts';
import { mayHoldWork, sqlitePath } from '../../config/schema/store-settings.ts';
import { PAUSE_ID, PauseControls } from '../../queue/pauses/controls.ts';
import { checkDestination, PLACE, placeOf, TERMS } from '../../queue/pauses/places.ts';
import type { Pause } from '../../queue/pauses/views.ts';
import { BadOption, readValues } from '../../queue/records/options.ts';
import { Cipher } from '../../queue/store/cipher.ts';
import { openStore } from '../../queue/store/open.ts';
import { loadFrom } from '../config-source.ts';
import { ignoreClosedPipe, tell } from '../terminal.ts';
import { CONFIG_OPTION, UsageError } from '../usage.ts';
import { json, table, time } from './deliveries-text.ts';

const COMMON = { config: CONFIG_OPTION, json: { type: 'boolean' } } as const;
const MANY = { type: 'string', multiple: true } as const;
const PLACES = { host: MANY, url: MANY, destination: MANY };

const print = (text: string): void => void process.stdout.write(`${text}\n`);

/** The last of two flags would otherwise win, and the first place go on being called. */
function once(flags: Readonly<Record<string, string[] | undefined>>): Record<string, string | undefined> {
  const entries = Object.entries(flags).map(([name, given = []]) => {
    if (given.length > 1) throw new UsageError(`--${name} is given twice; run the command once for each`);
    return [name, given[0]];
  });
  return Object.fromEntries(entries);
}

async function withControls(
  flag: string | undefined,
  work: (controls: PauseControls, config: Config) => Promise<number>,
): Promise<number> {
  ignoreClosedPipe();
  const config = await loadFrom(flag);
  const settings = config.store;
  const existed = mayHoldWork(settings);
  const store = openStore(settings);
  try {
    const cipher = new Cipher(settings.encryptionKey, settings.oldEncryptionKeys);
    const code = await work(new PauseControls(store, cipher), config);
    const absent = `There was no store at ${sqlitePath(settings.url)}`;
    if (!existed && mayHoldWork(settings))
      tell(`${absent}, so one was made. The pause binds only a Postern whose store.url is that file.`);
    else if (!existed) tell(`${absent}: nothing has been paused there.`);
    return code;
  } catch (error) {
    throw error instanceof BadOption ? new UsageError(`--${error.message}`) : error;
  } finally {
    await store.close();
  }
}

function userName(): string {
  try {
    return userInfo().username;
  } catch {
    // A container's user often has no entry in /etc/passwd.
    return `uid ${process.getuid?.()}`;
  }
}

function placeText({ scope, host, destination }: Pause): string {
  if (scope === 'destination') return printable(`destination ${destination}`);
  return scope === 'host' ? `host ${host}` : `a URL of ${host}`;
}

export function pause(args: string[]): Promise<number> {
  const { values, positionals } = parseArgs({
    args,
    options: { ...COMMON, ...PLACES, for: MANY, reason: MANY },
    allowPositionals: true,
  });
  // It is not quoted back, since it may be a URL with a secret in it.
  if (positionals.length > 0)
    throw new UsageError('pause takes its place in --host, --url or --destination; quote a --reason that has spaces');
  const { config: flag, json: asJson, ...flags } = values;
  if (Object.keys(PLACES).filter((name) => name in flags).length !== 1)
    throw new UsageError('pause takes one of --host, --url and --destination');
  return withControls(flag, async (controls, config) => {
    const options = readValues({ ...PLACE, ...TERMS }, once(flags), Date.now());
    const place = placeOf(options, config);
    checkDestination(place, config);
    const why = { by: `${userName()} (command line)`, reason: options.reason ?? null };
    const made = await controls.pause(place, options.for ?? null, why);
    const end = made.until ? time(made.until) : 'it is resumed';
    print(
      asJson ? json(made) : `Paused ${placeText(made)} until ${end}. Its id is ${made.id}. It takes hold within 2 s.`,
    );
    return 0;
  });
}

export function resume(args: string[]): Promise<number> {
  const { values, positionals: ids } = parseArgs({ args, options: { ...COMMON, ...PLACES }, allowPositionals: true });
  const { config: flag, json: asJson, ...flags } = values;
  if (Object.keys(flags).length !== (ids.length > 0 ? 0 : 1) || !ids.every((id) => PAUSE_ID.test(id)))
    throw new UsageError('resume takes ids from "postern pauses", or else one of --host, --url and --destination');
  return withControls(flag, async (controls, config) => {
    const place = ids.length > 0 ? undefined : placeOf(readValues(PLACE, once(flags), Date.now()), config);
    const lifted = await controls.resume(place?.ids ?? ids);
    if (asJson) print(json({ data: lifted }));
    else for (const each of lifted) print(`${each.kind === 'paused' ? 'Resumed' : 'Enabled'} ${placeText(each)}.`);
    const missing = ids.filter((id) => !lifted.some((each) => each.id === id));
    if (lifted.length > 0 && missing.length === 0) return 0;
    const what = place ? 'exactly that place' : missing.join(', ');
    tell(`postern: no pause is in force for ${what}; "postern pauses" lists those that are`);
    return 1;
  });
}

export function pauses(args: string[]): Promise<number> {
  const { values } = parseArgs({ args, options: COMMON });
  return withControls(values.config, async (controls) => {
    const data: Pause[] = [];
    for (let cursor: string | null = ''; cursor !== null; ) {
      const page = await controls.list({ cursor });
      data.push(...page.data);
      cursor = page.next_cursor;
    }
    const rows = data.map((each) => [
      each.id,
      each.kind,
      placeText(each),
      time(each.since),
      time(each.until) || '-',
      each.by ?? (each.delivery_id ? `delivery ${each.delivery_id}` : '-'),
      each.reason ?? '-',
    ]);
    if (values.json) print(json({ data }));
    else if (data.length === 0) print('Nothing is paused or disabled.');
    else print(table([['ID', 'KIND', 'PLACE', 'SINCE', 'UNTIL', 'BY', 'REASON'], ...rows]).join('\n'));
    return 0;
  });
}

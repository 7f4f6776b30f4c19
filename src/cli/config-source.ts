import { existsSync } from 'node:fs';
import { systemClock } from '../base/clock.ts';
import { pathIn } from '../config/files/env-path.ts';
import type { Files } from '../config/files/files.ts';
import { type Config, loadConfig } from '../config/load.ts';
import { parseInChild } from '../config/parse/parse-in-child.ts';
import { mayHoldWork, sqlitePath } from '../config/schema/store-settings.ts';
import { tell } from './terminal.ts';
import { UsageError } from './usage.ts';

export function configFile(flag: string | undefined): string | undefined {
  const given = flag ?? process.env.POSTERN_CONFIG;
  if (given === undefined || (flag === undefined && given.trim() === '')) return undefined;
  const [source, file] = [flag === undefined ? 'POSTERN_CONFIG' : '--config', pathIn(given)];
  if (file === '') throw new UsageError(`${source} needs a file name`);
  // Every problem starts with the file's name, and this text may hold secrets.
  if (/\n|: |^\{|:\/\/|^[A-Za-z\d+/]{60,}=*$/.test(file) && !/^\/\w+\/[^\s]*$/.test(file) && !existsSync(file))
    throw new UsageError(`${source} must name a file, not hold the config's text or a URL; save that in a file`);
  return file;
}

const inChild = parseInChild(systemClock);

/** A caller that passes `files` means to watch them and go on running, so the parsing is kept out of its process. */
export function loadFrom(flag: string | undefined, files?: Files): Promise<Config> {
  return loadConfig(configFile(flag), process.env, systemClock, files, files && inChild);
}

/** A filter by a misspelt destination finds nothing, which would read as all being well. */
export function warnOfUnknownDestination({ destinations }: Config, name: string | undefined): void {
  if (name && name !== 'default' && !destinations.some(({ policy }) => policy.name === name))
    tell(`The config has no destination named ${name}.`);
}

export function warnOfAbsentStore({ store }: Config): void {
  if (!mayHoldWork(store)) tell(`There is no store at ${sqlitePath(store.url)}: nothing has been queued there.`);
}

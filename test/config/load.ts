import { join } from 'node:path';
import { systemClock } from '../../src/base/clock.ts';
import { Files } from '../../src/config/files/files.ts';
import { loadConfig } from '../../src/config/load.ts';
import { signatureHeaders } from '../../src/wire/signing.ts';
import { tempDir } from '../support/cleanup.ts';
import { writeFiles } from '../support/postern.ts';

export function load(text: string | Buffer, { files = undefined, env = {}, parse = undefined } = {}) {
  const dir = files ? tempDir() : '/no/such/folder';
  if (files) writeFiles(dir, files);
  const standIn = { path: join(dir, 'postern.yaml'), bytes: Buffer.from(text) };
  return loadConfig(standIn.path, env, systemClock, new Files({ standIn }), parse);
}

export const lines = (problems) => problems.map(({ line, key, message }) => `${line} ${key}: ${message}`);

/** Each problem as "LINE KEY: MESSAGE"; none if the config loads. */
export function problemsOf(text: string | Buffer, options = {}) {
  return load(text, options).then(
    () => [],
    (error) => lines(error.problems),
  );
}

export const warningsOf = async (text, options = {}) => lines((await load(text, options)).warnings);

export const notesOf = async (text, options = {}) => lines((await load(text, options)).notes);

/** All that a config means, in a form that can be compared. */
export function meaningOf({ router: _, notes: _notes, defaults, destinations, notify, ...rest }) {
  const plain = ({ tls: { parts }, via, signing, ...policy }) => ({
    ...policy,
    tls: { ...parts, roots: parts.trustPolicy === 'CERTLIST' && parts.roots() },
    via: via && { ...via, tls: undefined, key: undefined },
    signing: signing && { ...signing, keys: signatureHeaders(signing.scheme, signing.keys, 'id', Buffer.of(1), 0) },
  });
  return {
    ...rest,
    defaults: plain(defaults),
    notify: [...notify].map(([name, to]) => [name, to && { ...to, route: [to.route.origin, plain(to.route.policy)] }]),
    destinations: destinations.map((each) => ({ ...each, policy: plain(each.policy) })),
  };
}

import type { ClientConfig } from 'pg';
import { codeOf } from '../../base/error-code.ts';
import { textOfBytes } from '../../base/secret.ts';
import { Files } from '../../config/files/files.ts';
import { bytesIn } from '../../config/files/secrets.ts';
import { DRIVER_OPTIONS, optionsOf } from '../../config/schema/postgres-url.ts';
import type { StoreLogin, StorePassword } from '../../config/schema/store-settings.ts';
import { findSystemStore } from '../../tls/system-store.ts';
import { messageOf } from '../../wire/failure.ts';

export type UrlParser = typeof import('pg-connection-string').parse;

export const CONNECT_MS = 5000;

/** None of several hosts gave a connection. It has an error for each, in the URL's order. */
export class NoPrimary extends AggregateError {}

/** The tables of a newer format could not be made. Its `cause` is the driver's error. */
export class MigrationError extends Error {}

const UNKNOWN_CA =
  "unlike psql, Postern checks the certificate under sslmode=require too; add sslrootcert=FILE to store.url, with the server's CA in that file";

/** By Node's code, or PostgreSQL's SQLSTATE. */
const FIXES: Readonly<Record<string, string>> = {
  SELF_SIGNED_CERT_IN_CHAIN: UNKNOWN_CA,
  DEPTH_ZERO_SELF_SIGNED_CERT: UNKNOWN_CA,
  UNABLE_TO_VERIFY_LEAF_SIGNATURE: UNKNOWN_CA,
  UNABLE_TO_GET_ISSUER_CERT: UNKNOWN_CA,
  UNABLE_TO_GET_ISSUER_CERT_LOCALLY: UNKNOWN_CA,
  ERR_TLS_CERT_ALTNAME_INVALID:
    'put a name from the certificate in store.url, or check only the CA, with sslmode=verify-ca&uselibpqcompat=true and sslrootcert',
  '28P01': 'put the current password in store.password or store.url; a changed file is taken up with no restart',
  '42501': 'grant this role SELECT, INSERT, UPDATE and DELETE on every postern_* table',
  '25006': 'store.url must lead to the primary, and this may be a standby',
};

const MIGRATION_FIXES: Readonly<Record<string, string>> = {
  '42501': "run `postern deliveries list` once as the tables' owner, and then grant this role the use of them",
  '55P03': 'a VACUUM or a long write is holding postern_deliveries; let it finish',
};

function fixFor(error: unknown): string | undefined {
  if (error instanceof MigrationError) return MIGRATION_FIXES[codeOf(error.cause)] ?? fixFor(error.cause);
  const [code, message] = [codeOf(error), messageOf(error)];
  const { syscall } = error as NodeJS.ErrnoException;
  if (/^(ENOENT|EACCES|EISDIR)$/.test(code) && (syscall === 'open' || syscall === 'read'))
    return 'sslrootcert, sslcert and sslkey in store.url must name files that can be read';
  // The driver gives the first of these no code, and the second shares its codes with other refusals.
  if (message.includes('does not support SSL')) return 'turn on TLS there, or set sslmode=disable in store.url';
  if ((code === '28000' || code === '08P01') && /no encryption|SSL off|SSL required/.test(message))
    return 'add sslmode=verify-full to store.url';
  return FIXES[code];
}

function causeAndFix(error: unknown): string {
  if (error instanceof NoPrimary)
    return error.errors.map((each, i) => `host ${i + 1}: ${causeAndFix(each)}`).join('; ');
  // An error from several addresses at once has a code but no message.
  return `${messageOf(error) || codeOf(error)}; ${fixFor(error) ?? 'check the database and store.url'}`;
}

export function explain(error: unknown): string {
  return `PostgreSQL store: ${causeAndFix(error)}`;
}

function passwordOf({ text, file }: StorePassword): string {
  try {
    return file === undefined ? text : textOfBytes(bytesIn(new Files().read(file)));
  } catch {
    // It may be in the middle of being replaced. The reload reports one that stays unreadable.
    return text;
  }
}

/** For one new connection to the one host in `url`. It reads the password's and the certificates' files. */
export function clientConfig({ url, password }: StoreLogin, parse: UrlParser): ClientConfig {
  const options = optionsOf(url);
  const system = options.get('sslrootcert') === 'system';
  // The driver takes these for verify-full, prints a warning that is no log line, and means to stop checking one day.
  const weak = /^(prefer|require|verify-ca)$/.test(options.get('sslmode') ?? '');
  // As in libpq, the system's roots imply verify-full: anyone can get a certificate from them for some name.
  const strict = system || (weak && options.get('uselibpqcompat') !== 'true');
  const parsed = parse(`${url}${strict ? '&sslmode=verify-full' : ''}${system ? '&sslrootcert=' : ''}`);
  let ssl: unknown = parsed.ssl;
  // The driver would take any other word, even "false", for an object.
  if (typeof ssl === 'string' && ssl !== 'no-verify') ssl = !/^(false|disable|off|)$/i.test(ssl);
  if (typeof ssl === 'object')
    ssl = {
      ...ssl,
      passphrase: options.get('sslpassword'),
      ...(system && { ca: findSystemStore(process.env).roots() }),
    };
  return {
    fallback_application_name: 'postern',
    ...Object.fromEntries(DRIVER_OPTIONS.filter((name) => parsed[name]).map((name) => [name, parsed[name]])),
    ...(password && { password: passwordOf(password) }),
    database: parsed.database ?? undefined,
    ssl: ssl as ClientConfig['ssl'],
    connectionTimeoutMillis: CONNECT_MS,
    keepAlive: true,
  };
}

export type Dialect = 'sqlite' | 'postgres';

const TERMS = {
  sqlite: { int: 'INTEGER', key: 'TEXT', bytes: 'BLOB', options: 'STRICT' },
  postgres: {
    int: 'BIGINT',
    key: 'TEXT COLLATE "C"',
    bytes: 'BYTEA',
    // A queue's rows die young. By default, vacuuming would wait until a fifth of the table was dead.
    options: 'WITH (autovacuum_vacuum_scale_factor = 0.02, autovacuum_analyze_scale_factor = 0.02)',
  },
};

/** Entry n leads from version n to n + 1. A released entry never changes. Times are Unix milliseconds. */
const MIGRATIONS: ReadonlyArray<(terms: (typeof TERMS)[Dialect]) => string> = [
  ({ int, key, bytes, options }) => `
    CREATE TABLE postern_schema (version ${int} NOT NULL);
    INSERT INTO postern_schema VALUES (0);

    CREATE TABLE postern_deliveries (
      id ${key} NOT NULL PRIMARY KEY,
      queue ${key} NOT NULL,
      lane ${key} NOT NULL,
      status ${key} NOT NULL,
      category TEXT,
      destination TEXT NOT NULL,
      host TEXT NOT NULL,
      method TEXT NOT NULL,
      retry_id TEXT NOT NULL,
      scope ${key},
      body_bytes ${int} NOT NULL,
      created_at ${int} NOT NULL,
      status_at ${int} NOT NULL,
      replayed_at ${int},
      due_at ${int},
      lease TEXT,
      leased_until ${int},
      step ${int} NOT NULL,
      attempts ${int} NOT NULL,
      history TEXT NOT NULL,
      response ${bytes},
      CHECK ((status = 'pending') = (due_at IS NOT NULL))
    ) ${options};
    CREATE INDEX postern_waiting ON postern_deliveries (queue, lane, due_at) WHERE due_at IS NOT NULL AND lease IS NULL;
    CREATE INDEX postern_leased ON postern_deliveries (queue, leased_until) WHERE lease IS NOT NULL;
    CREATE INDEX postern_aged ON postern_deliveries (queue, status, status_at);
    CREATE INDEX postern_listed ON postern_deliveries (queue, status, id, destination, status_at);

    CREATE TABLE postern_parts (
      id ${key} NOT NULL,
      part ${int} NOT NULL,
      data ${bytes} NOT NULL,
      PRIMARY KEY (id, part)
    ) ${options};

    CREATE TABLE postern_scopes (
      queue ${key} NOT NULL,
      scope ${key} NOT NULL,
      body_digest TEXT NOT NULL,
      id ${key} NOT NULL,
      retry_id TEXT NOT NULL,
      expires_at ${int} NOT NULL,
      PRIMARY KEY (queue, scope)
    ) ${options};
    CREATE INDEX postern_expiring ON postern_scopes (queue, expires_at);

    CREATE TABLE postern_counts (
      queue ${key} NOT NULL,
      shard ${int} NOT NULL,
      pending ${int} NOT NULL,
      delivered ${int} NOT NULL,
      dead ${int} NOT NULL,
      PRIMARY KEY (queue, shard)
    ) ${options};`,
];

export const SCHEMA_VERSION = MIGRATIONS.length;

export function refuseNewer(version: number): void {
  if (version <= SCHEMA_VERSION) return;
  throw new Error(
    `its schema is version ${version}, and this release knows only up to ${SCHEMA_VERSION}; upgrade Postern, or point store.url at another database`,
  );
}

/** The script that brings `version` up to date. Read the version and run this under one lock. */
export function migrationFrom(version: number, dialect: Dialect): string {
  const steps = MIGRATIONS.slice(version).map((migration) => migration(TERMS[dialect]));
  return `${steps.join('\n')}\nUPDATE postern_schema SET version = ${SCHEMA_VERSION};`;
}

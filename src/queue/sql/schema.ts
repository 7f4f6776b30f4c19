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

/**
 * Entry n leads from format n to n + 1. A released entry never changes. Times are Unix milliseconds.
 * docs/reference/store-format.md says what the tables hold.
 */
const MIGRATIONS: ReadonlyArray<(terms: (typeof TERMS)[Dialect]) => string> = [
  ({ int, key, bytes, options }) => `
    CREATE TABLE postern_schema (version ${int} NOT NULL);
    INSERT INTO postern_schema VALUES (1);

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

  // Only new tables. So it reads no row, waits for no reader's lock, and leaves a store that format 1's release can use.
  ({ int, key, bytes, options }) => `
    CREATE TABLE postern_formats (format ${int} NOT NULL PRIMARY KEY);
    INSERT INTO postern_formats VALUES (2);

    CREATE TABLE postern_waits (
      id ${key} NOT NULL PRIMARY KEY REFERENCES postern_deliveries ON DELETE CASCADE,
      queue ${key} NOT NULL,
      step ${int} NOT NULL,
      planned_at ${int} NOT NULL,
      awaits ${key},
      failed_at ${int} NOT NULL,
      not_before ${int} NOT NULL,
      early ${int} NOT NULL
    ) ${options};
    CREATE INDEX postern_awaiting ON postern_waits (queue, awaits, failed_at) WHERE awaits IS NOT NULL;

    CREATE TABLE postern_lines (
      queue ${key} NOT NULL,
      line ${key} NOT NULL,
      head ${key},
      last_place ${int} NOT NULL,
      PRIMARY KEY (queue, line)
    ) ${options};

    CREATE TABLE postern_places (
      id ${key} NOT NULL PRIMARY KEY REFERENCES postern_deliveries ON DELETE CASCADE,
      queue ${key} NOT NULL,
      line ${key} NOT NULL,
      place ${int} NOT NULL,
      due_at ${int}
    ) ${options};
    CREATE INDEX postern_behind ON postern_places (queue, line, place) WHERE due_at IS NOT NULL;

    CREATE TABLE postern_tags (
      id ${key} NOT NULL PRIMARY KEY REFERENCES postern_deliveries ON DELETE CASCADE,
      data ${bytes} NOT NULL
    ) ${options};

    CREATE TABLE postern_terms (
      id ${key} NOT NULL REFERENCES postern_deliveries ON DELETE CASCADE,
      term ${key} NOT NULL,
      PRIMARY KEY (id, term)
    ) ${options};
    CREATE INDEX postern_searched ON postern_terms (term, id);

    CREATE TABLE postern_marks (
      queue ${key} NOT NULL,
      name ${key} NOT NULL,
      value TEXT NOT NULL,
      PRIMARY KEY (queue, name)
    ) ${options};`,

  // Only new tables again, and no foreign key, which would have to wait for the writers of postern_deliveries and stall them.
  ({ int, key, bytes, options }) => `
    INSERT INTO postern_formats VALUES (3);

    CREATE TABLE postern_members (
      queue ${key} NOT NULL,
      member ${key} NOT NULL,
      seen_at ${int} NOT NULL,
      report TEXT NOT NULL,
      PRIMARY KEY (queue, member)
    ) ${options};

    CREATE TABLE postern_limits (
      queue ${key} NOT NULL,
      name ${key} NOT NULL,
      booked_until_us ${int} NOT NULL,
      PRIMARY KEY (queue, name)
    ) ${options};

    CREATE TABLE postern_pauses (
      queue ${key} NOT NULL,
      id ${key} NOT NULL,
      kind ${key} NOT NULL,
      serial ${int} NOT NULL,
      target TEXT NOT NULL,
      scope TEXT NOT NULL,
      host TEXT,
      destination TEXT,
      details ${bytes} NOT NULL,
      delivery_id TEXT,
      started_at ${int} NOT NULL,
      ends_at ${int},
      earlier_ms ${int} NOT NULL,
      walk_at ${int},
      walked_to ${key} NOT NULL,
      PRIMARY KEY (queue, id)
    ) ${options};
    CREATE INDEX postern_paused ON postern_pauses (queue, kind, serial);
    CREATE INDEX postern_switched ON postern_pauses (queue, serial);
    CREATE INDEX postern_walking ON postern_pauses (queue, walk_at) WHERE walk_at IS NOT NULL;

    CREATE TABLE postern_parked (
      id ${key} NOT NULL PRIMARY KEY,
      queue ${key} NOT NULL,
      pause ${key} NOT NULL,
      due_at ${int} NOT NULL,
      parked_until ${int} NOT NULL
    ) ${options};
    CREATE INDEX postern_unparking ON postern_parked (queue, pause, due_at);

    CREATE TABLE postern_failing (
      queue ${key} NOT NULL,
      id ${key} NOT NULL,
      counted_ms ${int} NOT NULL,
      clock_ms ${int} NOT NULL,
      deliveries TEXT NOT NULL,
      ends_at ${int} NOT NULL,
      PRIMARY KEY (queue, id)
    ) ${options};
    CREATE INDEX postern_fading ON postern_failing (queue, ends_at);

    CREATE TABLE postern_hosts (
      queue ${key} NOT NULL,
      host ${key} NOT NULL,
      pending ${int} NOT NULL,
      dead ${int} NOT NULL,
      PRIMARY KEY (queue, host)
    ) ${options};

    CREATE TABLE postern_ages (
      queue ${key} NOT NULL,
      host ${key} NOT NULL,
      at ${int} NOT NULL,
      pending ${int} NOT NULL,
      PRIMARY KEY (queue, host, at)
    ) ${options};

    CREATE TABLE postern_departures (
      queue ${key} NOT NULL,
      id ${key} NOT NULL,
      data TEXT NOT NULL,
      PRIMARY KEY (queue, id)
    ) ${options};

    CREATE TABLE postern_outages (
      queue ${key} NOT NULL,
      host ${key} NOT NULL,
      since ${int} NOT NULL,
      delivery ${key} NOT NULL,
      PRIMARY KEY (queue, host)
    ) ${options};`,
];

export const FORMAT = MIGRATIONS.length;
/** In `postern_schema`. It rises only with a format that earlier releases must keep away from, which none has been. */
const SCHEMA_VERSION = 1;

export function refuseNewer(version: number): void {
  if (version <= SCHEMA_VERSION) return;
  throw new Error(
    `its schema is version ${version}, and this release knows only up to ${SCHEMA_VERSION}; upgrade Postern, or point store.url at another database`,
  );
}

/** Entry n is a table that came with format n + 1. */
export const FIRST_TABLES: readonly string[] = ['postern_schema', 'postern_formats', 'postern_members'];

/** The format of a store that has `tables`. */
export function formatOf(tables: readonly string[]): number {
  return FIRST_TABLES.findLastIndex((table) => tables.includes(table)) + 1;
}

/** The script that brings `format` up to date. Read the format and run this under one lock. */
export function migrationFrom(format: number, dialect: Dialect): string {
  return MIGRATIONS.slice(format)
    .map((migration) => migration(TERMS[dialect]))
    .join('\n');
}

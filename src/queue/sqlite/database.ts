import { statSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../wire/failure.ts';
import type { Database, Transaction, TransactionMode, Values } from '../sql/database.ts';
import { FORMAT, formatOf, migrationFrom, refuseNewer } from '../sql/schema.ts';
import { connect, named, type SqliteConnection } from './driver.ts';
import { createPrivately, isBusy, takeWorkerLock } from './files.ts';
import { Statement } from './statement.ts';

export const BUSY_MS = 5000;
const ONCE = [{}];

/** The file was deleted or replaced while open. Whatever is written to the old one is lost. */
export class FileGone extends Error {}

/** Blocks while it works, so it belongs on a thread of its own. */
export class SqliteDatabase implements Database {
  readonly #path: string;
  readonly #queue: string;
  readonly #now: () => number;
  readonly #statements = new Map<string, Statement>();
  #connection: SqliteConnection | undefined;
  #inode = 0;
  #migrated = false;
  #synchronous = '';
  #workerLock: SqliteConnection | undefined;
  #last: Promise<unknown> = Promise.resolve();

  constructor(path: string, queue: string, now: () => number = Date.now) {
    this.#path = path;
    this.#queue = queue;
    this.#now = now;
  }

  transact<Result>(mode: TransactionMode, body: (transaction: Transaction) => Promise<Result>): Promise<Result> {
    return this.#inTurn(() => this.#transact(mode, body));
  }

  /** Runs each PRAGMA between two transactions, and gives the first value that it returns. */
  pragmas(...pragmas: string[]): Promise<number[]> {
    return this.#inTurn(async () => {
      if (!this.#migrated) await this.#transact('read', async () => {});
      this.#connect();
      return pragmas.map((pragma) => Object.values(this.#run(`PRAGMA ${pragma}`, {})[0] ?? {})[0] as number);
    });
  }

  role(): 'new' | 'sole' | 'standby' {
    if (this.#workerLock) return 'sole';
    this.#workerLock = takeWorkerLock(this.#path, this.#queue);
    return this.#workerLock ? 'new' : 'standby';
  }

  async close(): Promise<void> {
    await this.#last;
    this.#statements.clear();
    if (this.#connection?.isOpen) this.#connection.close();
    if (this.#workerLock?.isOpen) this.#workerLock.close();
  }

  #inTurn<Result>(work: () => Promise<Result>): Promise<Result> {
    const result = this.#last.then(work);
    this.#last = result.catch(() => {});
    return result;
  }

  async #transact<Result>(mode: TransactionMode, body: (transaction: Transaction) => Promise<Result>): Promise<Result> {
    const connection = this.#connect();
    try {
      if (!this.#migrated) await this.#migrate(connection);
      const synchronous = mode === 'work' ? 'NORMAL' : 'FULL';
      if (mode !== 'read' && synchronous !== this.#synchronous) {
        connection.exec(`PRAGMA synchronous = ${synchronous}`);
        this.#synchronous = synchronous;
      }
      connection.exec(mode === 'read' ? 'BEGIN' : 'BEGIN IMMEDIATE');
      refuseNewer(this.#number('SELECT version AS n FROM postern_schema'));
      const now = this.#now();
      const result = await body({
        now,
        shared: false,
        query: async <Row>(sql: string, values?: Values, batch?: readonly Values[]) =>
          batch?.length === 0 ? [] : (this.#run(sql, Object.assign({}, values, { now }), batch) as Row[]),
      });
      connection.exec('COMMIT');
      return result;
    } catch (error) {
      if (connection.isTransaction) connection.exec('ROLLBACK');
      throw error;
    }
  }

  #connect(): SqliteConnection {
    if (!this.#connection) {
      createPrivately(this.#path);
      this.#connection = connect(this.#path, BUSY_MS);
      this.#inode = statSync(this.#path).ino;
    } else if (statSync(this.#path, { throwIfNoEntry: false })?.ino !== this.#inode) {
      let cause = 'the file was deleted or replaced while in use';
      try {
        // The log belongs to the old file. Left as it is, it would be laid over the new one, and corrupt it.
        this.#connection.exec('PRAGMA wal_checkpoint(TRUNCATE)');
      } catch (error) {
        cause += `, and its log could not be emptied: ${messageOf(error)}`;
      }
      throw new FileGone(cause);
    }
    return this.#connection;
  }

  async #migrate(connection: SqliteConnection): Promise<void> {
    const format = (): number =>
      formatOf((this.#run('SELECT name FROM sqlite_schema', {}) as { name: string }[]).map(({ name }) => name));
    if (format() > 0) refuseNewer(this.#number('SELECT version AS n FROM postern_schema'));
    // When two processes switch a new file to WAL together, SQLite fails one of them at once, whatever the timeout.
    for (const deadline = Date.now() + BUSY_MS; ; await sleep(20)) {
      try {
        connection.exec('PRAGMA journal_mode = WAL');
        break;
      } catch (error) {
        if (!isBusy(error) || Date.now() > deadline) throw error;
      }
    }
    connection.exec('PRAGMA foreign_keys = ON; PRAGMA fullfsync = ON; PRAGMA journal_size_limit = 16777216');
    if (format() < FORMAT) {
      connection.exec('BEGIN IMMEDIATE');
      if (format() < FORMAT) connection.exec(migrationFrom(format(), 'sqlite'));
      connection.exec('COMMIT');
    }
    this.#migrated = true;
  }

  #number(sql: string): number {
    return (this.#run(sql, {})[0] as { n: number }).n;
  }

  #run(sql: string, values: Values, batch: readonly Values[] = ONCE): unknown[] {
    let statement = this.#statements.get(sql);
    if (!statement) {
      statement = new Statement(this.#connection as SqliteConnection, sql);
      this.#statements.set(sql, statement);
    }
    try {
      return statement.run(values, batch);
    } catch (error) {
      throw named(error);
    }
  }
}

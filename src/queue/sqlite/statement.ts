import { NAMED_VALUE, type Values } from '../sql/database.ts';
import type { Connection, Prepared } from './driver.ts';

const PARAMETER = new RegExp(`${NAMED_VALUE.source}|batch\\.(\\w+)`, 'g');
const ECHO = /RETURNING (batch\.\w+ AS \w+(, )?)+$/;

/** A statement in SQLite's terms. There are no round trips to save and no rows to lock, so a batch is just a loop. */
export class Statement {
  readonly #prepared: Prepared;
  readonly #parameters: Array<{ readonly name: string; readonly inBatch: boolean }> = [];
  readonly #columns: readonly string[];
  /** For a RETURNING of the batch's own columns. SQLite's would cost a temporary table on each row. */
  readonly #echoed: ReadonlyArray<readonly [column: string, name: string]> | undefined;

  constructor(connection: Connection, sql: string) {
    const echo = ECHO.exec(sql)?.[0] ?? '';
    const text = sql
      .slice(0, sql.length - echo.length)
      .replace(/\b(FROM|USING) batch\b|FOR UPDATE( SKIP LOCKED)?|::\w+/g, '')
      .replace(PARAMETER, (_, value: string | undefined, column: string) => {
        const [name, inBatch] = [value ?? column, value === undefined];
        const known = this.#parameters.findIndex((other) => other.name === name && other.inBatch === inBatch);
        return `?${known + 1 || this.#parameters.push({ name, inBatch })}`;
      })
      // SQLite compiles a statement anew whenever a bare parameter in its LIMIT is bound.
      .replace(/\bLIMIT \?\d+/g, '$& + 0')
      // An INSERT from a SELECT is planned as if it could read its own table, which costs a temporary one on each row.
      .replace(/^(INSERT [^)]+\))\s+SELECT (.+?)\s*(?:WHERE true\s+(ON CONFLICT.+))?$/s, '$1 VALUES ($2) $3');
    this.#prepared = connection.prepare(text);
    // The driver makes a column's name anew for each row that it returns as an object.
    this.#prepared.setReturnArrays(true);
    this.#columns = this.#prepared.columns().map(({ name }) => name);
    this.#echoed = echo
      ? [...echo.matchAll(/batch\.(\w+) AS (\w+)/g)].map(([, column = '', name = '']) => [column, name])
      : undefined;
  }

  run(values: Values, batch: readonly Values[]): unknown[] {
    const results: unknown[] = [];
    for (const row of batch) {
      const bound = this.#parameters.map(({ name, inBatch }) => (inBatch ? row : values)[name] ?? null);
      if (this.#columns.length > 0) for (const cells of this.#prepared.all(...bound)) results.push(this.#named(cells));
      else if (this.#prepared.run(...bound).changes > 0 && this.#echoed) {
        const result: Record<string, unknown> = {};
        for (const [column, name] of this.#echoed) result[name] = row[column];
        results.push(result);
      }
    }
    return results;
  }

  #named(cells: readonly unknown[]): Record<string, unknown> {
    const row: Record<string, unknown> = {};
    for (let index = 0; index < cells.length; index++) row[this.#columns[index] as string] = cells[index];
    return row;
  }
}

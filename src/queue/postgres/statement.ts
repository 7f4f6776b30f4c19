import { NAMED_VALUE, type Value, type Values } from '../sql/database.ts';

function typeOf(value: Value | undefined): string {
  if (typeof value === 'number') return 'bigint';
  return value instanceof Uint8Array ? 'bytea' : 'text';
}

/** A statement in PostgreSQL's terms. A batch travels as one array for each column, and so takes one round trip. */
export function translate(sql: string, values: Values, batch?: readonly Values[]): { text: string; values: unknown[] } {
  const bound: unknown[] = [];
  const places = new Map<string, string>();
  const text = sql.replace(NAMED_VALUE, (_, name: string) => {
    const place = places.get(name) ?? `$${bound.push(values[name])}::${typeOf(values[name])}`;
    places.set(name, place);
    return place;
  });
  if (!batch) return { text, values: bound };

  const columns = Object.keys(batch[0] ?? {});
  const arrays = columns.map((name) => {
    const column = batch.map((row) => row[name]);
    return `$${bound.push(column)}::${typeOf(column.find((value) => value !== null))}[]`;
  });
  const statement = text.startsWith('SELECT') ? `SELECT found.* FROM batch, LATERAL (${text}) AS found` : text;
  return { text: `WITH batch (${columns}) AS (SELECT * FROM unnest(${arrays})) ${statement}`, values: bound };
}

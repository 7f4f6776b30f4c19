import { NAMED_VALUE, type Value, type Values } from '../sql/database.ts';

function typeOf(value: Value | undefined): string {
  if (typeof value === 'number') return 'bigint';
  return value instanceof Uint8Array ? 'bytea' : 'text';
}

const BYTEA = 17;

/** A `bytea[]` in the protocol's binary form. As text, each body would be spelt out in hex here, and parsed twice there. */
function byteaArray(column: ReadonlyArray<Uint8Array | null>): Buffer {
  // Dimensions, whether any is null, the elements' type, their number, and the first one's index.
  const head = [1, Number(column.includes(null)), BYTEA, column.length, 1];
  const array = Buffer.allocUnsafe(column.reduce((sum, value) => sum + 4 + (value?.length ?? 0), 4 * head.length));
  let at = head.reduce((offset, field) => array.writeInt32BE(field, offset), 0);
  for (const value of column) {
    at = array.writeInt32BE(value?.length ?? -1, at);
    if (value) array.set(value, at);
    at += value?.length ?? 0;
  }
  return array;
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
    const column = batch.map((row) => row[name] ?? null);
    const type = typeOf(column.find((value) => value !== null));
    return `$${bound.push(type === 'bytea' ? byteaArray(column as Array<Uint8Array | null>) : column)}::${type}[]`;
  });
  const statement = text.startsWith('SELECT') ? `SELECT found.* FROM batch, LATERAL (${text}) AS found` : text;
  return { text: `WITH batch (${columns}) AS (SELECT * FROM unnest(${arrays})) ${statement}`, values: bound };
}

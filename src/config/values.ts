/**
 * The kinds of value that the schema is made of. Every scalar arrives as text, so `5`, `"5"` and `${FIVE}` read
 * alike and a secret such as `007` keeps its zeros; numbers and booleans are in the input types for editors only.
 */
import * as z from 'zod/mini';

type Scalar = z.ZodMiniUnion<readonly [z.ZodMiniString<string>, z.ZodMiniNumber<number>, z.ZodMiniBoolean<boolean>]>;
export type Parsed<T> = z.ZodMiniPipe<Scalar, z.ZodMiniTransform<T, string | number | boolean>>;

const SCALARS = [z.string(), z.number(), z.boolean()] as const;

/** A scalar that `parse` accepts. `expected` completes "must be …", and gives an example. */
export function parsed<T>(expected: string, parse: (text: string) => T | undefined, secret = false): Parsed<T> {
  return z.pipe(
    z.union(SCALARS, { error: ({ input }) => `${input === undefined ? 'is missing; it ' : ''}must be ${expected}` }),
    z.transform((input: string | number | boolean, context): T => {
      const value = parse(secret ? String(input) : String(input).trim());
      if (value !== undefined) return value;
      const found = secret ? '' : `, not ${JSON.stringify(String(input).slice(0, 80))}`;
      context.issues.push({ code: 'custom', input, message: `must be ${expected}${found}` });
      return z.NEVER;
    }),
  );
}

/** Never quoted, since it may be a key that was pasted in place of its file's name. */
export const fileName = parsed('a file name', (value) => value.trim() || undefined, true);

const BOOLEANS = new Map([
  ['true', true],
  ['false', false],
]);
export const flag = parsed('true or false', (value) => BOOLEANS.get(value.toLowerCase()));

export function whole(min: number, max = 1e9): Parsed<number> {
  return parsed(`a whole number from ${min} to ${max}`, (value) =>
    /^\+?\d+(\.0+|(\.\d+)?e\+?\d+)?$/i.test(value) && Number.isInteger(+value) && +value >= min && +value <= max
      ? +value
      : undefined,
  );
}

export function decimal(min: number, max: number): Parsed<number> {
  return parsed(`a number from ${min} to ${max}`, (value) =>
    /^\+?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?$/i.test(value) && +value >= min && +value <= max ? +value : undefined,
  );
}

export function oneOf<const T extends string>(...choices: T[]): Parsed<T> {
  const schema = parsed(`one of ${choices.join(', ')}`, (value) =>
    choices.find((choice) => choice.toLowerCase() === value.toLowerCase()),
  );
  z.globalRegistry.add(schema, { examples: choices });
  return schema;
}

const MILLISECONDS: Record<string, number> = { ms: 1, s: 1e3, m: 6e4, h: 36e5, d: 864e5 };
const DURATION_PART = /(\d+(?:\.\d+)?) ?(ms|s|m|h|d) ?/g;

function parseDuration(value: string): number | undefined {
  if (value === '' || value.replace(DURATION_PART, '') !== '') return undefined;
  let total = 0;
  for (const [, amount, unit = ''] of value.matchAll(DURATION_PART))
    total += Number(amount) * (MILLISECONDS[unit] ?? 0);
  return total;
}

/** The default upper limit keeps every wait inside what a timer can hold. */
export function duration(min: '0s' | '1ms', max = '7d'): Parsed<number> {
  return parsed(`a duration with a unit, such as 500ms, 5s or 2h, from ${min} to ${max}`, (value) => {
    const ms = parseDuration(value);
    return ms !== undefined && ms >= (parseDuration(min) ?? 0) && ms <= (parseDuration(max) ?? 0) ? ms : undefined;
  });
}

function parseSize(value: string): number | undefined {
  const [, amount, prefix, binary] = /^(\d+(?:\.\d+)?) ?(?:B|([kKMG])(i)?B?)$/.exec(value) ?? [];
  if (amount === undefined) return undefined;
  const power = prefix ? 'KMG'.indexOf(prefix.toUpperCase()) + 1 : 0;
  return Math.floor(Number(amount) * (binary ? 1024 : 1000) ** power);
}

export function size(min: string, max: string): Parsed<number> {
  return parsed(`a size with a unit, such as 64KiB or 32MiB, from ${min} to ${max}`, (value) => {
    const bytes = parseSize(value);
    return bytes !== undefined && bytes >= (parseSize(min) ?? 0) && bytes <= (parseSize(max) ?? 0) ? bytes : undefined;
  });
}

/** Keys that a section lacks are reported with this prefix and the keys that it has, for "did you mean". */
export const KNOWN_KEYS = 'known keys: ';

export function section<S extends z.core.$ZodLooseShape>(shape: S): z.ZodMiniObject<S, z.core.$strict> {
  const keys = Object.keys(shape).join(', ');
  return z.strictObject(shape, {
    error: ({ code }) => (code === 'unrecognized_keys' ? KNOWN_KEYS + keys : `must be a map with keys from: ${keys}`),
  });
}

export function map<T extends z.ZodMiniType>(value: T): z.ZodMiniRecord<z.ZodMiniString<string>, T> {
  return z.record(z.string(), value, { error: 'must be a map of name: value lines' });
}

export function list<T extends z.ZodMiniType>(item: T): z.ZodMiniArray<T> {
  return z.array(item, { error: 'must be a list, such as [a, b], or one "- item" a line' });
}

/** Marks the lists that may also be written as one string, for the JSON Schema. */
export const COMMA_LISTS = new WeakSet<object>();

/** A list, or one comma-separated string. */
export function commaList<T extends z.ZodMiniType>(item: T): z.ZodMiniType<z.output<T>[], unknown> {
  const items = list(item);
  COMMA_LISTS.add(items);
  const split = (input: unknown): unknown =>
    typeof input !== 'string'
      ? input
      : input.includes('-----BEGIN')
        ? [input]
        : input.split(',').filter((piece) => piece.trim() !== '');
  return z.pipe(z.transform(split), items);
}

export const secret = z.union(
  [parsed('a secret that is not empty', (value) => value || undefined, true), section({ file: fileName })],
  {
    error: 'must be a string that is not empty, or { file: PATH }',
  },
);
/** Key stores are often written with an empty one. */
export const passphrase = z.union([parsed('a passphrase', (value) => value, true), section({ file: fileName })], {
  error: 'must be a string, or { file: PATH }',
});
export type SecretSource = z.output<typeof secret>;

/** A key with a default, written as it would be in the file. */
export function setting<T extends z.ZodMiniType>(
  schema: T,
  fallback: z.input<T>,
  description: string,
): z.ZodMiniPrefault<T> {
  const result = z.prefault(schema, fallback as never);
  z.globalRegistry.add(result, { description });
  return result;
}

/** A key that is unset by default. */
export function optional<T extends z.ZodMiniType>(schema: T, description: string): z.ZodMiniOptional<T> {
  const result = z.optional(schema);
  z.globalRegistry.add(result, { description });
  return result;
}

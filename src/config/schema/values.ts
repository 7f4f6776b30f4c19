/**
 * The kinds of value that the schema is made of. Every scalar arrives as text, so `5`, `"5"` and `${FIVE}` read
 * alike and a secret such as `007` keeps its zeros; numbers and booleans are in the input types for editors only.
 */
import * as z from 'zod/mini';
import { isData } from '../document/expand.ts';
import { atCommas, atSpaces, type Separate } from './lists.ts';
import { type Parse, Refusal } from './refusal.ts';
import { parseDuration, parseSize, separateDurations } from './units.ts';

type Scalar = z.ZodMiniUnion<readonly [z.ZodMiniString<string>, z.ZodMiniNumber<number>, z.ZodMiniBoolean<boolean>]>;
export type Parsed<T> = z.ZodMiniPipe<Scalar, z.ZodMiniTransform<T, string | number | boolean>>;

const SCALARS = [z.string(), z.number(), z.boolean()] as const;

/** Adds an issue unless `parse` accepts the text. `found` is for the message, which may or may not show it. */
function read<T>(expected: string, parse: Parse<T>, text: string, context: z.core.ParsePayload, found?: string): T {
  const value = parse(text);
  if (value !== undefined && !(value instanceof Refusal)) return value;
  const [message, params] = value instanceof Refusal ? [value.cause, {}] : [`must be ${expected}`, { found }];
  context.issues.push({ code: 'custom', input: text, message, params });
  return z.NEVER;
}

const mustBe = (expected: string, input: unknown): string =>
  `${input === undefined ? 'is missing; it ' : ''}must be ${expected}`;

function scalar(expected: string): Scalar {
  return z.union(SCALARS, { error: ({ input }) => mustBe(expected, input) });
}

/** A scalar that `parse` accepts. `expected` completes "must be …", and gives an example. A secret is not trimmed. */
export function parsed<T>(expected: string, parse: Parse<T>, secret = false): Parsed<T> {
  return z.pipe(
    scalar(expected),
    z.transform((input: string | number | boolean, context): T => {
      const text = secret ? String(input) : String(input).trim();
      return read(expected, parse, text, context, secret ? undefined : text);
    }),
  );
}

/** Never quoted, since it may be a key that was pasted in place of its file's name. */
export const fileName = parsed('a file name', (value) => value.trim() || undefined, true);

export function parseFlag(text: string): boolean | undefined {
  return /^(true|yes|on)$/i.test(text) || (/^(false|no|off)$/i.test(text) ? false : undefined);
}

export const flag = parsed('true or false', parseFlag);

const THOUSANDS = new Refusal('may be a small number or thousands; write it with no point');

export function parseWhole(min: number, max: number): Parse<number> {
  return (written) => {
    if (/^[1-9]\d{0,2}\.000$/.test(written) && +written * 1000 <= max) return THOUSANDS;
    const text = written.replace(/(?<=\d)_(?=\d)/g, '');
    const valid = /^\+?\d+(\.0+|(\.\d+)?e\+?\d+)?$/i.test(text) && Number.isInteger(+text);
    return valid && +text >= min && +text <= max ? +text : undefined;
  };
}

export function whole(min: number, max = 1e9): Parsed<number> {
  return parsed(`a whole number from ${min} to ${max}`, parseWhole(min, max));
}

/** A share, which is at most 1, may be a percentage. */
export function decimal(min: number, max: number): Parsed<number> {
  return parsed(`a number from ${min} to ${max}`, (text) => {
    const [, digits, percent] = /^(\+?(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?)( ?%)?$/i.exec(text) ?? [];
    const value = Number(digits) / (percent ? 100 : 1);
    return value >= min && value <= max && (!percent || max === 1) ? value : undefined;
  });
}

/** `also` has the other spellings of a choice. */
export function oneOf<const T extends string>(
  choices: readonly T[],
  also: Partial<Record<NoInfer<T>, RegExp>> = {},
): Parsed<T> {
  const schema = parsed(`one of ${choices.join(', ')}`, (value) =>
    choices.find((choice) => choice.toLowerCase() === value.toLowerCase() || also[choice]?.test(value)),
  );
  z.globalRegistry.add(schema, { examples: [...choices] });
  return schema;
}

function bounded(
  kind: string,
  parse: (text: string) => number | undefined,
  min: string,
  max: string,
): ScalarKind<number> {
  const [least = 0, most = 0] = [parse(min), parse(max)];
  return [
    `${kind}, from ${min} to ${max}`,
    (text) => {
      const value = parse(text);
      return value !== undefined && value >= least && value <= most ? value : undefined;
    },
  ];
}

type ScalarKind<T> = readonly [expected: string, parse: Parse<T>];
const DURATION = 'a duration with a unit, such as 500ms, 5s or 2h';

/** The default upper limit keeps every wait inside what a timer can hold. */
export function duration(min: '0s' | '1ms', max = '7d'): Parsed<number> {
  return parsed(...bounded(DURATION, parseDuration, min, max));
}

export function durations(min: '0s' | '1ms', max: string): z.ZodMiniType<number[], unknown> {
  return several(...bounded(DURATION, parseDuration, min, max), (text) => atCommas(text).flatMap(separateDurations));
}

export function size(min: string, max: string): Parsed<number> {
  return parsed(...bounded('a size with a unit, such as 64KiB or 32MiB', parseSize, min, max));
}

/** `maxAttempts:3` and `maxAttempts = 3` are each one word to YAML. */
export const JOINED = /^[\w.-]+(:(?!\/\/)\S| ?=)/;
export const JOINED_FIX = 'write each as key: value, with a space after the colon';

function notAMap(what: string, input: unknown): string {
  const joined = typeof input === 'string' && JOINED.test(input);
  return `must be a map ${what}${joined ? `; ${JOINED_FIX}` : Array.isArray(input) ? '; remove the dashes or brackets' : ''}`;
}

export function section<S extends z.core.$ZodLooseShape>(shape: S): z.ZodMiniObject<S, z.core.$strict> {
  const keys = Object.keys(shape).join(', ');
  return z.strictObject(shape, { error: ({ input }) => notAMap(`with keys from: ${keys}`, input) });
}

export function map<T extends z.ZodMiniType>(value: T): z.ZodMiniRecord<z.ZodMiniString<string>, T> {
  return z.record(z.string(), value, { error: ({ input }) => notAMap('of name: value lines', input) });
}

export function list<T extends z.ZodMiniType>(item: T): z.ZodMiniArray<T> {
  return z.array(item, { error: 'must be a list, such as [a, b], or one "- item" a line' });
}

/** Marks the lists that may also be written as one string, and whether as one map, for the JSON Schema. */
export const COMMA_LISTS = new WeakMap<object, boolean>();

/**
 * A list, or one string that `separate` takes apart. An item that yields several values gives them all to the list. With
 * `single`, a map stands for a list of one.
 */
export function commaList<T>(
  item: z.ZodMiniType<T | T[], unknown>,
  separate: Separate,
  single = false,
): z.ZodMiniType<T[], unknown> {
  const items = list(item);
  COMMA_LISTS.set(items, single);
  const toList = (input: unknown): unknown =>
    typeof input === 'string' ? separate(input) : single && isData(input) ? [input] : input;
  return z.pipe(
    z.transform(toList),
    z.pipe(
      items,
      z.transform((each: (T | T[])[]) => each.flat() as T[]),
    ),
  );
}

/** Marks the items that may hold several entries of their list, and how they come apart, for the note that says so. */
export const SPLIT_ITEMS = new WeakMap<object, Separate>();

/** Values in a list or in one string. An item may hold several too, and `parse` may give several for one. */
export function several<T>(
  expected: string,
  parse: Parse<T | T[]>,
  separate: Separate = atSpaces,
): z.ZodMiniType<T[], unknown> {
  const item = z.pipe(
    scalar(expected),
    z.transform((input: string | number | boolean, context): T[] => {
      const pieces = separate(String(input));
      return (pieces.length > 0 ? pieces : ['']).flatMap((piece) => read(expected, parse, piece, context, piece));
    }),
  );
  SPLIT_ITEMS.set(item, separate);
  return commaList<T>(item, separate);
}

export const secret = z.union(
  [parsed('a secret that is not empty', (value) => value || undefined, true), section({ file: fileName })],
  {
    error: ({ input }) =>
      mustBe('a string that is not empty, or { file: PATH }; put quotes around one that starts with { or [', input),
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

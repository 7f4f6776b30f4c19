import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseJsonPath } from '../../src/wire/json-path.ts';
import { halveItems, itemsAt, locate, scalarAt } from '../../src/wire/json-scan.ts';

const SEEDED = { seed: 17, numRuns: 100 };
const at = (text, path) => scalarAt(Buffer.from(text), parseJsonPath(path));

function singles(body, items) {
  if (items.count === 1) return [JSON.parse(body.toString('utf8', items.start, items.end))];
  return halveItems(body, items).flatMap((half) => singles(body, half));
}

test('halving a batch again and again finds the same items as JSON.parse', () => {
  fc.assert(
    fc.property(fc.array(fc.jsonValue()), fc.jsonValue(), fc.nat(2), (events, before, indent) => {
      const body = Buffer.from(JSON.stringify({ before, events }, null, indent));
      const items = itemsAt(body, ['events']);
      expect(JSON.stringify(items ? singles(body, items) : [])).toBe(JSON.stringify(events));
    }),
    SEEDED,
  );
});

test('the scanner and JSON.parse agree on what is JSON', () => {
  const pieces = fc.constantFrom(...'[]{},: -.e+01', '"a"', '"a":', 'true', 'nul', '12', '[]', '{"a":1}');
  const isJson = (text) => {
    try {
      return JSON.parse(text) !== undefined;
    } catch {
      return false;
    }
  };
  const cut = fc.tuple(fc.json(), fc.nat()).map(([text, n]) => text.slice(0, n % (text.length + 1)));
  const jumble = fc.array(pieces, { maxLength: 6 }).map((each) => each.join(''));
  fc.assert(
    fc.property(fc.oneof(cut, jumble), (text) => (locate(Buffer.from(text), []) !== undefined) === isJson(text)),
    { ...SEEDED, numRuns: 3000 },
  );
});

test.each([300, 200_000])('a body nested %i deep keeps its key, and is no JSON if it is left open', (depth) => {
  const deep = `${'[{"a":'.repeat(depth)}1${'}]'.repeat(depth)}`;
  expect(at(`{"deep":${deep},"id":"k"}`, 'id')).toBe('k');
  expect(at(`{"id":"k","deep":${deep.slice(0, -1)}}`, 'id')).toBeUndefined();
});

test.each([
  ...[
    'a.0.b',
    '$.a[0].b',
    '.a[0].b',
    'a[0].b',
    "$['a'][0]['b']",
    '."a"[0]["b"]',
    '/a/0/b',
    'a.[0].b',
    'a[0][b]',
    'a[ 0 ][ "b" ]',
  ].map((path) => [path, '1']),
  ...['["x.y"]', "$['x.y']", 'x\\.y', '/x.y', '."x.y"'].map((path) => [path, '2']),
  ['$id', '3'],
  ['with space', '4'],
  ['/p~1q', '5'],
  ['a.1.b', undefined],
  ['a.00.b', undefined],
])('the path %s finds %s', (path, value) => {
  expect(at('{"a":[{"b":1}],"x.y":2,"$id":3,"with space":4,"p/q":5}', path)).toBe(value);
});

test.each([
  ['{"$":{"id":"own"},"id":"other"}', '$.id'],
  ['{"ids[0]":"own","ids":["other"]}', 'ids[0]'],
  ['{"data[id]":"own"}', 'data[id]'],
  ['{"/a":"own"}', '/a'],
])('in %s, a field with the very name %s comes first', (body, path) => {
  expect(at(body, path)).toBe('own');
});

test.each(['a[*].b', 'a[].b', 'a.*.b', '$..b', 'a..b', 'a[-1]', 'a[0:2]', 'a[?(@.b)]', '/a/*', 'a[0', 'a.', '.a | .b'])(
  '%s is no path, and the cause is given',
  (path) => expect(parseJsonPath(path)).toEqual(expect.any(String)),
);

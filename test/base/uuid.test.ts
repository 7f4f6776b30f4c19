import { expect, test } from 'vitest';
import { newUuid } from '../../src/base/uuid.ts';

test('ids are distinct, and each place takes every character that a UUID v4 may have there, and no other', () => {
  const ids = Array.from({ length: 2000 }, newUuid);
  expect(new Set(ids).size).toBe(2000);
  expect(new Set(ids.map((id) => id.length))).toEqual(new Set([36]));
  const allowed = { x: '0123456789abcdef', y: '89ab', 4: '4', '-': '-' };
  for (const [place, kind] of [...'xxxxxxxx-xxxx-4xxx-yxxx-xxxxxxxxxxxx'].entries())
    expect([...new Set(ids.map((id) => id[place]))].sort().join('')).toBe(allowed[kind]);
});

test('the variant is drawn apart from the digits beside it', () => {
  const ids = Array.from({ length: 4000 }, newUuid);
  for (const beside of [17, 20]) expect(new Set(ids.map((id) => id[19] + id[beside])).size).toBe(4 * 16);
});

import { hash } from 'node:crypto';
import { expect, test } from 'vitest';
import { identityOf } from '../../../src/pipeline/stages/stored-fields.ts';

const call = { route: { origin: 'hooks.test:443' }, method: 'POST', path: '/a', key: 'k', keyFromApp: true };

test('a call is a resend only of one with the same signing secret', () => {
  const [a, again, b, none] = ['a', 'a', 'b', undefined].map((signingSecret) => identityOf({ ...call, signingSecret }));
  expect(again).toBe(a);
  expect(new Set([a, b, none]).size).toBe(3);
});

test('a call without a secret has the identity that stores already hold', () => {
  expect(identityOf(call)).toBe(hash('sha256', '["POST","hooks.test:443","/a","k"]', 'base64'));
});

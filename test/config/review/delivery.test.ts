import { expect, test } from 'vitest';
import { load, notesOf, problemsOf, warningsOf } from '../load.ts';

const API = 'destinations: [{ name: api, hosts: [a.test], ';

test.each([
  ['defaults: { delivery: { answerWithin: 3s } }', /defaults.delivery.answerWithin: .*set delivery.mode: fallback/],
  [`${API}delivery: { mode: async, answerWithin: 3s } }]`, /destinations.*answerWithin: .*mode: fallback/],
  ['defaults: { delivery: { mode: fallback, answerWithin: 30s } }', /answerWithin: is not below timeouts.total/],
  ['defaults: { delivery: { mode: async, methods: [] } }', /methods: is empty/],
  ['defaults: { idempotency: { from: [content, "json:id"] } }', /from: .*put it last/],
  ['defaults: { idempotency: { from: content, header: false } }', /from: .*neither sent nor compared/],
  ['defaults: { idempotency: { from: content }, retry: { unsafe: keyed } }', /unsafe: .*acts as never/],
  ['defaults: { delivery: { mode: async, disable: { statuses: [] } } }', /disable: disables nothing/],
  ['shutdown: { drain: true, timeout: 0s }', /shutdown.drain: .*raise shutdown.timeout/],
])('%s gets a warning', async (text, warning) => {
  expect(await warningsOf(text)).toEqual([expect.stringMatching(warning)]);
});

test.each([
  `defaults: { delivery: { answerWithin: 3s } }\n${API}delivery: { mode: fallback } }]`,
  `defaults: { delivery: { mode: fallback, answerWithin: 3s } }\n${API}delivery: { mode: sync } }]`,
  'defaults: { idempotency: { from: ["json:id", content] }, retry: { unsafe: keyed } }',
  'defaults: { delivery: { mode: async, orderBy: "json:items.0.$id" } }',
])('%s gets none', async (text) => {
  expect(await warningsOf(text)).toEqual([]);
});

test.each([
  ['methods: [PSOT]', /an HTTP method, such as POST/],
  ['disable: true', /disable/],
  ['disable: { failingFor: 5 }', /failingFor/],
  ['disable: { statuses: [gone] }', /statuses/],
  ['answerWithin: 0s', /answerWithin/],
  ...['a..b', 'items.*.id'].map((path) => [`orderBy: "json:${path}"`, /several values/]),
])('%s is refused', async (text, problem) => {
  expect(await problemsOf(`defaults: { delivery: { ${text} } }`)).toEqual([expect.stringMatching(problem)]);
});

test.each([
  ['{ disable: { statuses: [410] } }', [/goes only by stored calls/]],
  ['{ mode: async, disable: { statuses: [4xx] } }', [/a working endpoint can give/]],
  ['{ mode: async, disable: { statuses: [404, 410], failingFor: 5d } }', []],
])('the notes on delivery: %s', async (text, notes) => {
  expect(await notesOf(`defaults: { delivery: ${text} }`)).toEqual(notes.map((note) => expect.stringMatching(note)));
});

test('a destination can switch off delivery.disable, or half of it', async () => {
  const { destinations } =
    await load(`defaults: { delivery: { mode: async, disable: { statuses: [410], failingFor: 5d } } }
destinations:
  - { name: a, hosts: [a.test], delivery: { disable: ~ } }
  - { name: b, hosts: [b.test], delivery: { disable: { failingFor: ~ } } }`);
  expect(destinations.map(({ policy }) => policy.delivery.disable)).toEqual([undefined, { statuses: [[410]] }]);
});

import { readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { parseInvocation } from '../../../src/cli/commands/deliveries-args.ts';
import { UsageError } from '../../../src/cli/usage.ts';
import { answer, sqliteUrl, startQueue, submission } from '../../queue/samples.ts';
import { runCommand } from '../../support/command.ts';
import { until } from '../../support/until.ts';

const HOSTILE = '\x1b]0;title\x07\x1b[2J\x9b31m\u202eevil\rgone\nsecond line';

/** The command, beside a queue that is running on the same file. */
async function setUp(count: number, settings = {}) {
  const url = sqliteUrl();
  const state = { status: 410 };
  const queue = startQueue(url, () => answer(state.status, { body: HOSTILE }), { settings });
  const accepted = await Promise.all(
    Array.from({ length: count }, () => queue.accept(submission({ destination: 'billing' }))),
  );
  const reaches = (status, total) => until(async () => (await queue.records.counts())[status] === total);
  await reaches('dead', count);
  const run = (...args) => runCommand(['deliveries', ...args], { store: { url } });
  return { state, queue, run, reaches, ids: accepted.map(({ id }) => id) };
}

test('list prints a table, or what the API gives', async () => {
  const { run, ids, queue } = await setUp(3);
  const { stdout, stderr } = await run('list', '--status', 'dead', '--limit', '2');
  expect(stdout.split('\n')).toEqual([
    expect.stringMatching(/^ID +STATUS +DESTINATION +HOST +ATTEMPTS +LAST +ACCEPTED$/),
    expect.stringMatching(`^${ids[2]}  dead \\(permanent\\)  billing +a.test:443  1 +410 +20`),
    expect.stringMatching(`^${ids[1]} `),
    '',
  ]);
  expect(stderr).toContain(`--cursor ${ids[1]}`);
  expect(JSON.parse((await run('list', '--json')).stdout)).toEqual(await queue.records.list({}, { limit: 100 }));
});

test("show masks secrets, and a receiver's text cannot drive the terminal", async () => {
  const { run, ids } = await setUp(1);
  const [text, json, revealed] = await Promise.all(
    [[], ['--json'], ['--reveal']].map((flags) => run('show', ids[0], ...flags)),
  );
  expect(text.stdout).toContain('\\u001b]0;title\\u0007');
  expect(text.stdout + json.stdout).not.toContain('secret');
  expect(text.stdout + json.stdout + revealed.stdout).toMatch(/^[\n -~]+$/);
  expect(JSON.parse(json.stdout).response_start).toBe(HOSTILE);
  expect(revealed.stdout).toContain('Authorization: Bearer header-secret-789');
});

test('tags are shown as text, a search says how each went, and a retry id stands for an id', async () => {
  const { run, queue, reaches } = await setUp(1);
  const tags = { order: 'order-123', note: HOSTILE };
  const { id } = await queue.accept(submission({ tags, tagValues: ['order-123'], envelope: { retryId: 'mine' } }));
  await reaches('dead', 2);
  const [found, shown] = await Promise.all([run('list', '--search', 'order-123'), run('show', 'mine')]);
  expect(found.stdout).toMatch(new RegExp(`TAGS\n${id} .* order=order-123 note=".*"\n\n${id}: dead`));
  expect(found.stdout).toMatch(/Attempts\n +1 .* 410\n +Start of the response to attempt 1\n.*title/);
  expect(shown.stdout).toMatch(/\nTags +order=order-123 /);
  expect(found.stdout + shown.stdout).toMatch(/^[\n -~]+$/);
  expect((await run('replay', 'mine')).stdout).toBe('Replayed 1 delivery.\n');
});

test('show without the key says so, and fails', async () => {
  const { run, ids } = await setUp(1, { encryptionKey: 'k' });
  expect(await run('show', ids[0])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('store.encryptionKey is not set'),
  });
});

test('a search without the key says so, with or without a match, and in JSON', async () => {
  const { run, ids } = await setUp(1, { encryptionKey: 'k' });
  const reason = expect.stringContaining('store.encryptionKey is not set');
  const [none, some, json, all] = await Promise.all([
    run('list', '--search', 'order-1'),
    run('list', '--search', ids[0]),
    run('list', '--search', 'order-1', '--json'),
    run('list', '--json'),
  ]);
  expect([none.stderr, some.stderr, json.stderr]).toEqual([reason, reason, reason]);
  expect(JSON.parse(json.stdout)).toEqual({ data: [], next_cursor: null, unreadable: reason });
  expect(JSON.parse(all.stdout)).not.toHaveProperty('unreadable');
});

test.each(['replay', 'discard'])('%s by a search without the key says what it may have missed', async (action) => {
  const { run } = await setUp(1, { encryptionKey: 'k' });
  const unreadable = expect.stringContaining('store.encryptionKey is not set');
  const { stdout, stderr } = await run(action, '--search', 'order-1', '--status', 'dead', '--json');
  expect([JSON.parse(stdout), stderr]).toEqual([{ [`${action}ed`]: 0, unreadable }, unreadable]);
});

test('a bulk replay reports progress, and the running worker picks it up', async () => {
  const { run, state, reaches } = await setUp(1200);
  state.status = 200;
  expect((await run('replay', '--destination', 'other', '--json')).stdout).toMatch(/"replayed": 0/);
  const { code, stdout, stderr } = await run('replay', '--destination', 'billing', '--since', '1h');
  expect([code, stdout]).toEqual([0, 'Replayed 1200 deliveries.\n']);
  expect(stderr).toContain('Replayed 200 so far');
  await reaches('delivered', 1200);
});

test('discard by id does what it can, and names what it could not find', async () => {
  const { run, ids, queue } = await setUp(3);
  expect(await run('discard', ids[0], 'nope')).toMatchObject({
    code: 1,
    stdout: 'Discarded 1 delivery.\n',
    stderr: expect.stringContaining('no delivery nope'),
  });
  expect((await run('discard', '--status', 'dead')).stdout).toBe('Discarded 2 deliveries.\n');
  expect((await queue.records.counts()).dead).toBe(0);
});

test('--host picks what is listed, replayed and discarded', async () => {
  const { run, queue, state, reaches } = await setUp(2);
  for (const host of ['b.test', 'c.test']) await queue.accept(submission({ host }));
  await reaches('dead', 4);
  state.status = 200;
  expect(JSON.parse((await run('list', '--host', 'b.test', '--json')).stdout).data).toMatchObject([
    { host: 'b.test:443' },
  ]);
  expect((await run('replay', '--host', 'b.test:443')).stdout).toBe('Replayed 1 delivery.\n');
  expect((await run('discard', '--status', 'dead', '--host', 'a.test')).stdout).toBe('Discarded 2 deliveries.\n');
  await reaches('delivered', 1);
  expect((await queue.records.list({ status: 'dead' }, { limit: 9 })).data).toMatchObject([{ host: 'c.test:443' }]);
});

test('with no store, it says where it looked and creates nothing', async () => {
  const { code, stdout, stderr, dir } = await runCommand(['deliveries', 'list', '--json']);
  expect([code, JSON.parse(stdout)]).toEqual([0, { data: [], next_cursor: null }]);
  expect(stderr).toMatch(/no store at .*postern\.db/);
  expect(readdirSync(dir).sort()).toEqual(['ca.pem', 'postern.yaml']);
});

test('a destination that the config lacks is pointed out', async () => {
  const { code, stderr } = await runCommand(['deliveries', 'replay', '--destination', 'biling']);
  expect([code, stderr]).toEqual([0, expect.stringContaining('no destination named biling')]);
});

describe('bad usage', () => {
  test('exits 2', async () => {
    expect(await runCommand(['deliveries'])).toMatchObject({ code: 2, stderr: expect.stringMatching(/one of list/) });
  });

  test.each([
    ['', /one of list, show/],
    ['replay', /needs ids, or a filter/],
    ['discard --destination a', /--status dead/],
    ['discard x --status dead', /not both/],
    ['discard --status dead --destination=', /--destination is empty/],
    ['discard --status dead --status pending', /twice/],
    ['discard --status dead --limit 1', /does not take --limit/],
    ['discard --host a.test', /--status dead/],
    ['replay --host=', /--host is empty/],
    ['replay --host *.a.test', /--host must be one name/],
    ['list --host https://a.test/x', /--host must be one name/],
    ['replay --search=', /--search is empty/],
    ['replay --category doubtful', /--category must be one of/],
    ['list --since yesterday', /--since must be/],
  ])('deliveries %s', (line, message) => {
    const parse = () => parseInvocation(line.split(' ').filter(Boolean));
    expect(parse).toThrow(UsageError);
    expect(parse).toThrow(message);
  });
});

test('-c names the config, before or after the command', async () => {
  const url = sqliteUrl();
  const { id } = await startQueue(url, () => answer(200)).accept(submission());
  const files = { 'other.yaml': JSON.stringify({ store: { url } }) };
  for (const line of ['list -c other.yaml', `-c other.yaml show ${id}`]) {
    const result = await runCommand(['deliveries', ...line.split(' ')], {}, { files });
    expect(result).toMatchObject({ code: 0, stdout: expect.stringContaining(id) });
  }
});

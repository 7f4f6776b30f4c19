import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { hangUp, request } from '../../support/client.ts';
import { runCommand } from '../../support/command.ts';
import { admin } from '../../support/deliveries.ts';
import { startInProcess } from '../../support/in-process.ts';
import { startPostern } from '../../support/postern.ts';
import { freePort, startReceiver } from '../../support/receiver.ts';
import { until } from '../../support/until.ts';

const SECRET = 'injected-secret-123';
const keyed = (key, more = {}) => ({ headers: { 'Idempotency-Key': key, ...more } });

/** `delivery.record`, through real sockets, on whichever store `createUrl` makes. */
export function recording(createUrl: () => string | Promise<string>) {
  async function start(record, defaults = {}, startWith = startInProcess) {
    const config = {
      admin,
      store: { url: await createUrl(), encryptionKey: 'a key that is long enough for the tests' },
      defaults: {
        tags: { order: 'json:order' },
        headers: { 'X-Api-Key': SECRET },
        breaker: { failures: 0 },
        pacing: false,
        retry: { maxAttempts: 2, rules: [{ status: 200, text: 'refused', maxAttempts: 1 }] },
        delivery: { record },
        ...defaults,
      },
    };
    const postern = await startWith(config);
    const headers = { Authorization: `Bearer ${admin.token}` };
    const api = async (path, method = 'GET') =>
      (await request(postern.adminPort, `/v1/deliveries${path}`, { method, headers })).json;
    const search = async (text) => (await api(`?search=${encodeURIComponent(text)}`)).data;
    const recordOf = async (text) => api(`/${(await until(async () => (await search(text))[0], text)).id}?reveal=true`);
    const categories = (text, expected) =>
      expect
        .poll(async () => (await search(text)).map((each) => each.category ?? each.status), {
          timeout: 15_000,
          message: text,
        })
        .toEqual(expected);
    const run = (...args) => runCommand(['deliveries', ...args], config);
    return { postern, config, api, search, recordOf, categories, run };
  }

  test('from an order id alone, one command gives the attempts and the reason, sync or stored', async () => {
    const { postern, config, run, categories, recordOf, api, search } = await start('failures');
    const refusal = { status: 422, headers: { 'Content-Encoding': 'gzip' }, body: gzipSync(`no such plan, ${SECRET}`) };
    const receiver = await startReceiver([503, refusal, { status: 200, body: 'refused' }, 200]);
    const traceparent = `00-${'ab'.repeat(16)}-${'cd'.repeat(8)}-01`;
    const sync = await postern.call(receiver.url(), keyed('order-123'));
    expect([sync.status, sync.body]).toEqual([422, refusal.body]);
    await postern.call(receiver.url(), {
      headers: { 'Postern-Delivery': 'async', traceparent },
      body: '{"order":"order-123"}',
    });
    await categories('order-123', ['permanent', 'permanent']);
    const { stdout } = await run('list', '--search', 'order-123');
    expect(stdout).toMatch(
      / 200 +counted as a failure, because the response matched retry.rules\[0\]\n.*\n +refused\n/,
    );
    expect(stdout).toMatch(/sync\n +Attempts\n +1 .* 503\n +2 .* 422\n.*\n +no such plan, \*\*\*\n/);
    expect(postern.logs.find(({ msg }) => msg === 'delivery dead')).toMatchObject({
      tags: { order: 'order-123' },
      trace_id: 'ab'.repeat(16),
    });

    const record = await recordOf(sync.headers['x-retry-id']);
    expect(record).toMatchObject({ recorded: true, attempts: 2 });
    expect(JSON.stringify(record)).not.toContain(SECRET);
    await api(`/${record.retry_id}/replay`, 'POST');
    await categories(record.id, ['delivered']);
    expect(receiver.requests[3].headers).toMatchObject({
      'idempotency-key': 'order-123',
      'x-retry-id': record.retry_id,
      'x-retry-attempt': '3',
      'x-api-key': SECRET,
    });

    const long = 'é'.repeat(200);
    await postern.call(receiver.url(), { body: '{"order":"fine"}' });
    await postern.call(`http://hooks.test:${await freePort()}/`, { body: JSON.stringify({ order: `${long}a` }) });
    const { tags, category } = await recordOf(`${long}a`);
    expect([tags.order, category]).toEqual([long.slice(0, 128), 'exhausted']);
    expect([await search(tags.order), await search(`${long}b`), await search('fine')]).toMatchObject([[{}], [], []]);
    expect(await run('list', '--search', 'fine')).toMatchObject({
      stdout: 'No deliveries match.\n',
      stderr: expect.stringContaining('does not tell whether the call arrived'),
    });
    const keyless = { ...config, store: { url: config.store.url } };
    expect((await runCommand(['deliveries', 'list', '--search', 'order-123'], keyless)).stderr).toContain(
      'store.encryptionKey is not set',
    );
  });

  test('a bulk replay sends nothing that arrived, or may have, and says so', async () => {
    // A process of its own, since on a busy event loop the hang-up would pass for a half-close.
    const defaults = { split: { array: 'items' }, retry: { maxAttempts: 1 } };
    const { postern, run, api, categories, recordOf } = await start('failures', defaults, startPostern);
    const abort = new AbortController();
    const batch = { body: '{"items":[1,2]}' };
    const cases = {
      partial: [[413, 200, 422], ['partial'], batch],
      reset: [['reset'], ['unconfirmed']],
      gateway: [[504], ['unconfirmed']],
      'hung-up': [[() => hangUp(abort)], ['unconfirmed'], { signal: abort.signal }],
      'resent-ok': [[503, 200], ['superseded']],
      'resent-async': [
        [503, 200],
        ['delivered', 'superseded'],
      ],
      'failed-later': [[200, 409], ['superseded']],
      'doubt-stays': [
        ['reset', 409],
        ['unconfirmed', 'superseded'],
      ],
      'failed-twice': [
        [503, 503],
        ['exhausted', 'superseded'],
      ],
    };
    const receivers = await Promise.all(
      Object.entries(cases).map(async ([key, [script, expected, options]]) => {
        const receiver = await startReceiver(script);
        await postern.call(receiver.url(), { ...keyed(key), ...options }).catch(() => {});
        const mode = { 'Postern-Delivery': key === 'resent-async' ? 'async' : 'sync' };
        if (script.length === 2) await postern.call(receiver.url(), keyed(key, mode));
        await categories(key, expected);
        receiver.script = [200];
        receiver.requests.length = 0;
        return receiver;
      }),
    );
    expect((await recordOf('partial')).last_attempt.message).toBe('of the batch, these items were confirmed: 0');

    const { stdout, stderr } = await run('replay', '--status', 'dead');
    expect(stdout).toBe('Replayed 1 delivery.\n');
    expect(stderr).toMatch(/Skipped 4 unconfirmed.*--category unconfirmed/);
    await categories('failed-twice', ['delivered', 'superseded']);
    expect(receivers.map(({ requests }) => requests.length)).toEqual([0, 0, 0, 0, 0, 0, 0, 0, 1]);
    expect(await api('/replay', 'POST')).toEqual({ replayed: 0, skipped: 10 });
    expect(await api('/replay?category=partial', 'POST')).toEqual({ replayed: 1 });
  });

  test("a resend supersedes a stored call's dead letter too, and a stored call never supersedes itself", async () => {
    const { postern, run, categories } = await start('failures');
    const receiver = await startReceiver([422, 422, 200]);
    const stored = keyed('stored', { 'Postern-Delivery': 'async' });
    await postern.call(receiver.url(), stored);
    await categories('stored', ['permanent']);
    await postern.call(receiver.url(), stored);
    await categories('stored', ['permanent', 'superseded']);
    await postern.call(receiver.url(), keyed('stored'));
    await categories('stored', ['superseded', 'superseded']);
    expect((await run('replay', '--status', 'dead')).stdout).toBe('Replayed 0 deliveries.\n');
    expect((await run('replay', '--search', 'absent')).stderr).toMatch(/only dead letters.*--status delivered/);
  });

  test.for(['sync', 'async'])('a history keeps the cause of a failure that had no status, %s', async (mode) => {
    const { postern, recordOf, categories } = await start('failures', { split: { array: 'items' } });
    const headers = { 'Postern-Delivery': mode };
    await postern.call(`http://hooks.test:${await freePort()}/`, keyed('refused', headers));
    await expect
      .poll(async () => (await recordOf('refused')).history[0]?.message)
      .toMatch(/^hooks.test:\d+ refused the connection/);

    const receiver = await startReceiver([413, 200, 422]);
    await postern.call(receiver.url(), { ...keyed('batch', headers), body: '{"items":[1,2]}' });
    await categories('batch', ['partial']);
    expect((await recordOf('batch')).last_attempt.message).toBe('of the batch, these items were confirmed: 0');
  });

  test('a 409 to a retry leaves a call unconfirmed, and one to a first attempt does not', async () => {
    const { postern, categories } = await start('failures');
    await postern.call((await startReceiver([500, 409])).url(), keyed('running'));
    await postern.call((await startReceiver([409])).url(), keyed('clash'));
    await categories('running', ['unconfirmed']);
    await categories('clash', ['permanent']);
  });

  test('all keeps a streamed success and a large body, takes no key, counts a drop, and is flushed at a stop', async () => {
    const { postern, recordOf, run, search } = await start('all', { idempotency: { dedupe: true } }, startPostern);
    const receiver = await startReceiver([(_, response) => void response.write('the start'), 200]);
    const streaming = new AbortController();
    const response = await fetch(`http://127.0.0.1:${postern.port}/to/hooks.test:${receiver.port}/`, {
      method: 'POST',
      body: '{"order":"stream"}',
      signal: streaming.signal,
    });
    expect(Buffer.from((await response.body.getReader().read()).value).toString()).toBe('the start');
    streaming.abort();
    expect(await recordOf('stream')).toMatchObject({ status: 'delivered', response_start: 'the start' });

    const large = { ...keyed('large'), body: Buffer.alloc(700_000, Uint8Array.of(0, 255, 7)) };
    await postern.call(receiver.url(), large);
    await postern.call(receiver.url(), large);
    expect((await recordOf('large')).request.body_base64).toBe(large.body.toString('base64'));
    const stored = await postern.call(receiver.url(), { ...large, ...keyed('large', { 'Postern-Delivery': 'async' }) });
    expect(await search('large')).toMatchObject([{ id: stored.json.id, recorded: false }, { recorded: true }]);

    expect((await postern.call(receiver.url(), { body: Buffer.alloc(8 * 2 ** 20 + 1) })).status).toBe(200);
    expect((await postern.metrics()).sum('records_dropped_total', { reason: 'too_large' })).toBe(1);

    await Promise.all(Array.from({ length: 30 }, () => postern.call(receiver.url(), { body: '{"order":"last"}' })));
    expect(await postern.stop()).toBe(0);
    expect(JSON.parse((await run('list', '--search', 'last', '--json')).stdout).data).toHaveLength(30);
  });
}

import { expect, test } from 'vitest';
import { DAY, hang, sqliteUrl, startQueue, submission } from '../queue/samples.ts';
import { openTab, STORED, setUp, TOKEN } from './admin-page.ts';

const MARKUP = '<h1>Bad gateway</h1><img src=x onerror="document.title=1"><script>document.title=1</script>';
const refusal = (body) => ({ status: 422, body });

test('one search shows the attempts and the receiver’s reason, for a recorded call and a stored one', async () => {
  const { receiver, page, signIn, send, stored, search, shows, counts } = await setUp({
    script: [503, refusal('no such customer'), 502, refusal('the currency is unknown'), refusal('over the limit')],
    defaults: { delivery: { record: 'failures', schedule: ['20ms'] } },
  });
  const sync = await send('other', { 'Idempotency-Key': 'order-123' });
  expect(sync.status).toBe(422);
  const queued = (await send('order-124', STORED)).json;
  await stored({ dead: 2 });
  await signIn();

  await search(' order-123 ');
  await shows('#detail', /answered 422.*recorded call.*no such customer.*503 · attempt 1.*422 · attempt 2/s);
  await counts('#rows tr', 1);
  await shows('#rows', /recorded/);
  for (const text of ['order-124', queued.id, queued.retry_id]) {
    await search('order-12');
    await shows('#no-rows', /Nothing stored matches “order-12”/);
    await counts('#detail:visible', 0);
    await search(text);
    await shows('#detail', /the currency is unknown.*502 · attempt 1.*422 · attempt 2/s);
    await shows('#rows .tag', /^order: order-124$/);
  }

  // A newer match must not take the place of the one that Replay is about to be pressed on.
  await search('order-124');
  await shows('#detail', queued.id);
  await send('order-124', STORED);
  await shows('#matches', /^2 matches: 2 dead$/);
  await shows('#detail', queued.id);

  await search(sync.headers['x-retry-id']);
  await shows('#detail', /no such customer/);
  receiver.script = [200];
  await page.getByRole('button', { name: 'Replay', exact: true }).click();
  await shows('#detail', /Delivered.*200 · attempt 3/s);
});

test('a dead letter is opened, replayed and delivered by keyboard, and markup stays text', async () => {
  const { receiver, page, signIn, send, shows, counts, click, stored } = await setUp({
    script: [{ status: 502, headers: { 'Content-Type': 'text/html' }, body: MARKUP }],
  });
  const tag = `${MARKUP}&status=x#/?\u202e`;
  const { retry_id } = (await send(tag, STORED)).json;
  await stored({ dead: 1 });
  await signIn();
  async function tabTo(selector, key = 'Tab') {
    await page.locator(selector).waitFor();
    for (let presses = 0; presses < 30 && !(await page.locator(`${selector}:focus`).count()); presses++) {
      await page.keyboard.press(key);
    }
    await page.keyboard.press('Enter');
  }
  await tabTo('#to-deliveries', 'Shift+Tab');
  await shows('#rows', /dead · exhausted/);
  await shows('#count-dead', /^1$/);
  await tabTo('#rows .open');
  await shows('#facts ol', /502 · attempt 1.*\n502 · attempt 2/);
  expect(await page.locator('#facts pre').first().textContent()).toBe(MARKUP);
  expect(await page.locator('#rows bdi').textContent()).toBe(`${MARKUP}&status=x#/?\\u202e`);
  await counts(':is(#facts, #rows, #calls) :is(img, script, h1)', 0);
  expect(await page.content()).not.toContain('-secret');

  receiver.script = [200];
  await counts('#detail:focus', 1);
  await page.keyboard.press('Tab');
  await page.keyboard.press('Enter');
  await shows('#detail', /delivered.*200 · attempt 3.*Last replayed/s);
  await shows('#count-delivered', /^1$/);
  // The same key again only asks, and Enter then declines.
  await page.keyboard.press('Enter');
  await shows('#confirm', /already has this one/);
  await page.keyboard.press('Enter');
  await counts('#replay:focus', 1);

  await tabTo('#reveal');
  await shows('#facts', /path-secret.*header-secret.*body-secret/s);
  await page.keyboard.press('Escape');
  await counts('#rows .open:focus', 1);
  expect(await page.content()).not.toContain('-secret');
  await tabTo('#rows .tag');
  await shows('#detail', retry_id);
  expect(await page.getByLabel('Search deliveries').inputValue()).toBe(tag);

  await click('Reveal secrets');
  await shows('#facts', /body-secret/);
  await page.locator('#facts').evaluate((node) => getSelection().selectAllChildren(node));
  await click('Sign out');
  expect(await page.content()).not.toMatch(/-secret|hooks\.test|Bad gateway/);
  expect(await page.evaluate(() => sessionStorage.length)).toBe(0);
  expect(receiver.requests.map(({ headers }) => headers['x-retry-id'])).toEqual([retry_id, retry_id, retry_id]);
});

test('a link to a delivery survives a reload, Back and signing in', async () => {
  const { origin, admin, page, signIn, send, stored, shows, counts, click, clipboard } = await setUp({ script: [410] });
  const first = (await send('order-1', STORED)).json;
  const second = (await send('order-2', STORED)).json;
  await stored({ dead: 2 });
  await signIn();
  await page.getByRole('link', { name: '2 dead' }).click();
  await page.locator('#rows tr', { hasText: 'order-1' }).locator('.result').click();
  await shows('#detail', first.id);
  expect(page.url()).toBe(`${origin}#/deliveries/${first.id}?status=dead`);
  await click('Reveal secrets');
  await shows('#detail', /body-secret/);
  await page.reload();
  await shows('#detail', first.id);
  await shows('#statuses [aria-current]', /Dead/);
  expect(await page.content()).not.toContain('-secret');

  await page.locator('#rows tr', { hasText: 'order-2' }).locator('.open').click();
  await shows('#detail', second.id);
  await page.goBack();
  await shows('#detail', first.id);
  await click('Copy link');
  await shows('#notice', /Link copied/);
  const link = await clipboard();
  expect(link).not.toContain(TOKEN);
  await page.goBack();
  await counts('#detail:visible', 0);
  await page.goBack();
  await shows('h1', /^Overview$/);

  const other = await openTab(link);
  await other.signIn('wrong');
  await other.shows('#sign-in', /not accepted/);
  await other.signIn();
  await other.shows('#detail', first.id);
  await admin('DELETE', `deliveries/${first.id}`);
  await other.shows('#detail', /No such delivery/);
  await other.counts('#replay:visible', 0);

  await other.page.goto(`${origin}#/deliveries/${second.retry_id}`);
  await other.shows('#detail', second.id);
  await send('order-3', { ...STORED, 'X-Retry-Id': 'twice' });
  await send('order-4', { ...STORED, 'X-Retry-Id': 'twice' });
  await other.page.goto(`${origin}#/deliveries/twice`);
  await other.shows('#detail', /several deliveries have that retry id/);
  await other.page.getByRole('link', { name: 'Search for this id' }).click();
  await other.counts('#rows tr', 2);
  for (const odd of ['%E0%A4%A', '..%2Fcounts', '..', 'replay']) {
    await other.page.goto(`${origin}#/nowhere`);
    await other.shows('h1', /^Overview$/);
    await other.page.goto(`${origin}#/deliveries/${odd}`);
    await other.shows('#detail', /No such delivery/);
  }
  await other.page.goto(`${origin}#/deliveries?since=yesterday`);
  await other.shows('#no-rows', /not valid.*since must be/s);
});

test('the list is paged and filtered, and a discard asks first', async () => {
  const { receiver, page, signIn, send, stored, shows, counts, click } = await setUp({ script: [410] });
  await Promise.all([1, 2, 3].map((number) => send(`bill-${number}`, STORED, 'a.hooks.test')));
  await Promise.all(Array.from({ length: 50 }, (_, number) => send(`order-${number}`, STORED)));
  await stored({ dead: 53 });
  await signIn();
  await page.getByRole('link', { name: 'Deliveries' }).click();
  await counts('#rows tr', 50);
  await click('Older');
  await counts('#rows tr', 3);
  await click('Newer');
  await counts('#rows tr', 50);
  await page.getByLabel('Destination').pressSequentially('billing');
  await page.keyboard.press('Enter');
  await counts('#rows tr', 3);

  await page.locator('#rows .open').first().click();
  await click('Discard');
  await page.keyboard.press('Escape');
  await counts('#discard:focus', 1);
  await click('Discard');
  // As if a bulk replay's count ended only now.
  await page.locator('#replay-all').dispatchEvent('click');
  await shows('#notice', /^$/);
  await shows('#confirm', /^Discard it\?/);
  await page.locator('#confirm-yes').click();
  await counts('#rows tr', 2);
  await stored({ dead: 52 });
  expect(receiver.requests).toHaveLength(53);
  await page.getByRole('link', { name: 'Pending' }).click();
  await shows('#no-rows', /No deliveries match/);
});

test('a discard says so if the request had left', async () => {
  const { receiver, page, signIn, send, shows, click } = await setUp({ script: ['hang'] });
  await send('order-1', STORED);
  await expect.poll(() => receiver.requests.length).toBe(1);
  await signIn();
  await page.getByRole('link', { name: 'Deliveries' }).click();
  await page.getByRole('link', { name: 'Pending' }).click();
  await page.locator('#rows .open').first().click();
  await click('Discard');
  await page.locator('#confirm-yes').click();
  await shows('#notice', /^Discarded, but it may have arrived/);
});

test('rows keep their places under a pointer that is aiming, but not under one that is left there', async () => {
  const { receiver, origin, admin, page, signIn, send, stored, shows, counts, refresh } = await setUp({
    script: [410],
  });
  const { id } = (await send('order-1', STORED)).json;
  await stored({ dead: 1 });
  await page.goto(`${origin}#/deliveries`);
  await signIn();
  await counts('#rows tr', 1);
  const setTime = (ms) => page.evaluate((now) => Object.assign(performance, { now: () => now }), ms);
  await setTime(0);
  await page.locator('#rows tr').hover();
  receiver.script = [200];
  await send('order-2', STORED);
  await admin('POST', `deliveries/${id}/replay`);
  await stored({ delivered: 2 });
  await refresh();
  await shows('#rows', /order-1\s+delivered/);
  await counts('#rows tr', 1);
  await setTime(5000);
  await refresh();
  await counts('#rows tr', 2);
});

test('a bulk replay sends what its question counted, and nothing else', async () => {
  const { receiver, origin, admin, page, signIn, send, stored, shows, click } = await setUp({
    script: [410],
    defaults: { delivery: { record: 'failures' } },
  });
  await send('batch-1', STORED, 'a.hooks.test');
  await send('batch-1', {}, 'a.hooks.test');
  await send('batch-1', STORED, 'b.hooks.test');
  const moved = (await send('batch-1', STORED, 'b.hooks.test')).json;
  await send('batch-2', STORED);
  await stored({ dead: 5 });
  await page.goto(`${origin}#/deliveries?search=batch-1&since=2h`);
  await signIn();

  await click('Replay all dead…');
  await shows('#confirm', /^Replay 4 dead deliveries\?\s+Status\s+dead\s+Search\s+batch-1\s+Since\s+2h/);
  for (const text of [/2 to a\.hooks\.test/, /2 to b\.hooks\.test/, /1 is a recorded call/])
    await shows('#confirm', text);
  await click('Cancel');
  await click('Replay all dead…');
  await shows('#confirm', /^Replay 4/);
  expect(receiver.requests).toHaveLength(5);

  // While the question is open, one more dies, and one that was counted is delivered.
  await send('batch-1', STORED);
  await stored({ dead: 6 });
  receiver.script = [200];
  await admin('POST', `deliveries/${moved.id}/replay`);
  await stored({ delivered: 1 });
  await click('Replay 4');
  await shows('#notice', /Replayed 3 deliveries\. 1 that had changed/);
  await stored({ delivered: 4, dead: 2, pending: 0 });
  expect(receiver.requests).toHaveLength(10);

  await page.getByRole('link', { name: 'Delivered' }).click();
  await click('Send all again…');
  await shows('#confirm', /^Replay 4 delivered deliveries.*already have these/s);
  // A question about one list must not stand over another.
  await page.goBack();
  await shows('#confirm', /^$/);
  await page.getByRole('link', { name: 'Pending' }).click();
  await click('Try all now…');
  await shows('#notice', /No pending delivery matches/);
  expect(receiver.requests).toHaveLength(10);
});

test('a bulk replay skips what arrived or may have, even if that is learnt while it asks', async () => {
  const { receiver, origin, admin, page, signIn, send, stored, shows, click } = await setUp({
    script: [504, 422, 200, 422, 422, 200],
    defaults: { retry: { maxAttempts: 1 }, delivery: { record: 'all' } },
  });
  const sendKeyed = (order: string) => send(order, { 'Idempotency-Key': order });
  for (const order of ['timed-out', 'resent', 'resent', 'resent-late', 'refused']) await sendKeyed(order);
  await stored({ dead: 4, delivered: 1 });
  await page.goto(`${origin}#/deliveries`);
  await signIn();
  await click('Replay all dead…');
  await shows('#confirm', /^Replay 2 dead deliveries\?.*Skips\s+1 unconfirmed.*1 superseded/s);
  await sendKeyed('resent-late');
  await stored({ delivered: 2 });
  await click('Replay 2');
  await shows(
    '#notice',
    /^Replayed 1 delivery\. 1 that had changed.* Skipped 2 that may have arrived or have expired\.$/,
  );
  await stored({ dead: 3, delivered: 3, pending: 0 });
  expect(receiver.requests.slice(6).map(({ headers }) => headers['idempotency-key'])).toEqual(['refused']);

  await click('Replay all dead…');
  await shows('#notice', /^Nothing was sent\. Skipped 3/);
  const [{ id }] = (await admin('GET', 'deliveries?search=timed-out')).data;
  expect((await admin('POST', `deliveries/${id}/replay?spare=yes`)).error.message).toMatch(/^spare must be/);
  expect((await admin('POST', `deliveries/${id}/replay?spare=true`)).error).toMatchObject({
    code: 'status_changed',
    message: 'the delivery is now dead (unconfirmed), so it was left alone',
  });
  expect(receiver.requests).toHaveLength(7);
});

test('a call that may have arrived says so, and its replay asks first', async () => {
  const { receiver, signIn, send, stored, search, shows, click } = await setUp({
    script: [504, 422, 200],
    defaults: { delivery: { record: 'failures' } },
  });
  await send('order-1');
  await stored({ dead: 1 });
  await signIn();
  await search('order-1');
  await shows('.verdict', /^It may have arrived/);
  await click('Replay');
  await shows('#confirm', /^Send it again\?\s+It may have arrived/);
  await click('Cancel');
  await stored({ dead: 1 });
  await click('Replay');
  await click('Send again');
  await stored({ delivered: 1 });
  expect(receiver.requests).toHaveLength(3);
});

test('a delivered call whose resend fails still shows as delivered, and each attempt says how far it got', async () => {
  const { page, signIn, send, stored, search, shows, counts, click } = await setUp({ script: ['reset', 200, 400] });
  await send('order-1', STORED);
  await stored({ delivered: 1 });
  await signIn();
  await search('order-1');
  await shows('#facts ol', /^connection_terminated · may have arrived · attempt 1/);
  await click('Send again');
  await shows('#confirm', /already has this one/);
  await page.locator('#confirm').getByRole('button', { name: 'Send again' }).click();
  await shows('.verdict', /^Delivered earlier\. Sent again, it was answered 400\./);
  await shows('#facts ol .good', /^200 · attempt 2/);
  await counts('#facts ol .good', 1);
  await stored({ delivered: 1, dead: 0 });
});

test('a large bulk replay goes by the filter, and says so', async () => {
  const { receiver, origin, page, requests, signIn, send, stored, shows, click } = await setUp({ script: [410] });
  await send('spared', STORED);
  for (let batch = 0; batch < 11; batch++) {
    await Promise.all(Array.from({ length: 92 }, () => send('order', STORED, 'a.hooks.test')));
  }
  await stored({ dead: 1013 });
  await page.goto(`${origin}#/deliveries?destination=billing`);
  await signIn();
  await click('Replay all dead…');
  await shows('#confirm', /^Replay 1,012 dead deliveries\?.*billing.*all that match when you confirm/s);
  receiver.script = [200];
  await click('Replay all');
  await shows('#notice', /Replayed 1,012 deliveries/);
  await stored({ delivered: 1012, dead: 1 });
  expect(requests.filter((line) => line.startsWith('POST'))).toEqual(['POST /v1/deliveries/replay']);
});

test('a search names a missing key, and a plain list does not', async () => {
  const url = sqliteUrl();
  const earlier = startQueue(url, hang, { settings: { encryptionKey: 'the key that was lost' } });
  await earlier.accept(submission({ delayMs: DAY, tags: { order: 'order-1' }, tagValues: ['order-1'] }));
  await earlier.stop(0);

  const { page, signIn, search, shows, counts } = await setUp({ config: { store: { url } } });
  await signIn();
  await search('order-1');
  await shows('#unreadable', /may miss keys and tags.*store\.encryptionKey is not set/);
  await page.getByRole('link', { name: 'Clear all' }).click();
  await counts('#rows tr', 1);
  await counts('#unreadable:visible', 0);
});

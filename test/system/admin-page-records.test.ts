/** What the page says of stored calls, and that its controls do as they say. The tests share one Postern. */
import { gzipSync } from 'node:zlib';
import { beforeAll, expect, test } from 'vitest';
import { heldStep } from '../support/receiver.ts';
import { openTab, STORED, startStage, TOKEN } from './admin-page.ts';

const tokenFor = (access) => `a-token-that-may-${access}`;

let stage;
let tab;
beforeAll(async () => {
  stage = await startStage({
    defaults: { retry: { maxAttempts: 1 }, delivery: { schedule: ['1h'], orderBy: 'header:X-Line' } },
    config: {
      admin: {
        token: TOKEN,
        tokens: ['read', 'operate'].map((access) => ({ name: `${access}r`, token: tokenFor(access), access })),
      },
      destinations: [
        { name: 'fragile', hosts: ['other.test'], pathPrefix: '/fragile', delivery: { disable: { statuses: [410] } } },
        { name: 'quick', hosts: ['a.hooks.test'], delivery: { schedule: ['10ms', '10ms'] } },
      ],
    },
  });
  tab = await openTab(stage.origin, { timezoneId: 'Asia/Tokyo' });
  await tab.signIn();
});

const visit = (hash) => tab.page.goto(`${stage.origin}#/${hash}`);
const reaches = (id, state) =>
  expect.poll(() => stage.admin('GET', `deliveries/${id}`), { timeout: 20_000 }).toMatchObject(state);

/** Stores a call that the receiver answers with `step`, and waits until it is in `state`. */
async function store(order, step, state = { status: 'dead' }, host = 'hooks.test', headers = {}) {
  stage.receiver.script = [step];
  const { id } = (await stage.send(order, { ...STORED, ...headers }, host)).json;
  await reaches(id, state);
  return id;
}

test('a stored call with tries left will be tried again, and one step leads from its host to the reason', async () => {
  await store('used-up', 503, { status: 'dead' }, 'a.hooks.test');
  const busy = { status: 503, headers: { 'X-Request-Id': 'req_8Hq2' }, body: 'down for maintenance' };
  const id = await store('later', busy, { attempts: 1 }, 'b.hooks.test');
  await tab.refresh();
  await tab.shows('#calls tr:first-child', /later\s+will retry\s+from the store\s+503/);
  await tab.counts('#calls tr:has-text("used-up"):has-text("will retry")', 2);
  await tab.counts('#calls tr:has-text("used-up"):has-text("exhausted")', 1);
  await tab.shows('#backlog', /This process's store.*b\.hooks\.test:\d+\s+1\s+0(\s+(just now|\d+ s ago)){2}/s);
  for (const [table, name] of [
    ['#hosts', 'Open that call'],
    ['#backlogs', 'See why'],
  ]) {
    await visit('');
    await tab.page.locator(`${table} tr:has-text("b.hooks.test")`).getByRole('link', { name }).click();
    await tab.shows('#detail', /time of its next attempt.*down for maintenance.*Request id req_8Hq2/s);
  }
  expect(tab.page.url()).toContain(id);
});

test('a failing host is paused in one step, listed with who, why, since and until, and resumed', async () => {
  const { page } = tab;
  await visit('');
  await page.locator('#hosts').getByRole('button', { name: 'Pause b.hooks.test' }).click();
  await page.getByLabel('How long').selectOption('2 hours');
  await page.getByLabel('Reason').fill('their <b>deploy</b> & ours');
  await page.locator('#confirm-yes').click();
  await tab.shows(
    '#pauses',
    /^b\.hooks\.test\s+Whole host\s+paused\s+admin\.token\s+their <b>deploy<\/b> & ours(\s+\w+ \d+, [\d:]+){2}\s+Resume…$/,
  );
  const [{ since, until }] = (await stage.admin('GET', 'pauses')).data;
  expect(Date.parse(until) - Date.parse(since)).toBe(7_200_000);
  await tab.shows('#hosts tr:has-text("b.hooks.test")', /default\s+paused/);
  expect((await stage.send('sync', {}, 'b.hooks.test')).json.error.code).toBe('destination_paused');
  const id = await store('waits', 200, { waiting_for: 'pause' }, 'b.hooks.test');
  await visit(`deliveries/${id}`);
  await tab.shows('.verdict', 'It waits for a pause to end');

  await visit('');
  await tab.click('Resume…');
  await page.locator('#confirm-yes').click();
  await tab.shows('#notice', 'Resumed b.hooks.test.');
  await reaches(id, { status: 'delivered' });
  await page.locator('h1').click();
  await tab.counts('#paused', 0);

  await page.locator('#hosts').getByRole('button', { name: 'Pause a.hooks.test' }).click();
  await page.getByLabel('What').selectOption('quick');
  await page.locator('#confirm-yes').click();
  await tab.shows('#pauses', /^quick\s+Destination\s+paused.*resumed/s);
  await stage.admin('DELETE', `pauses/${(await stage.admin('GET', 'pauses')).data[0].id}`);
});

test('a disabled endpoint is listed with the call that disabled it, and is enabled again', async () => {
  stage.receiver.script = [410];
  const { id } = (await stage.postern.call(stage.receiver.url('/fragile', 'other.test'), { headers: STORED })).json;
  await reaches(id, { status: 'dead' });
  await visit('');
  await tab.shows('#pauses', /^other\.test:\d+\s+One endpoint\s+disabled\s+Postern\s.*410.*enabled/s);
  await tab.page.getByRole('link', { name: 'Open the call' }).click();
  await tab.shows('#detail', id);
  await visit('');
  await tab.click('Enable…');
  await tab.page.locator('#confirm-yes').click();
  await tab.shows('#notice', /^Enabled an endpoint on other\.test/);
  expect((await stage.admin('GET', 'pauses')).data).toEqual([]);
});

test('a delivery says what it waits for, and Try now does not claim to have sent it', async () => {
  const held = heldStep();
  const line = { 'X-Line': 'one' };
  const first = await store('first', held.step, { waiting_for: 'response' }, 'hooks.test', line);
  const second = await store('second', held.step, { status: 'pending' }, 'hooks.test', line);
  for (const [id, why] of [
    [first, 'An attempt is under way'],
    [second, 'It waits behind an earlier'],
  ]) {
    await visit(`deliveries/${id}`);
    await tab.shows('.verdict', `Still pending. ${why}`);
    await tab.click('Try now');
    await tab.shows('#notice', `It can go no sooner. ${why}`);
  }
  await tab.shows('#rows', /second\s+pending · in line.*first\s+pending · sending/s);
  held.release(200);
  await reaches(second, { status: 'delivered' });
});

test('a reason keeps its tags and plain words, and loses its secrets', async () => {
  const body = 'order-900 is not in subscriptions. Signature expired for k3yFromTheApp at Zx81kQp0vLm2';
  stage.receiver.script = [{ status: 422, body }];
  const { json } = await stage.postern.call(stage.receiver.url('/subscriptions/order-900/Zx81kQp0vLm2'), {
    body: '{"order":"order-900"}',
    headers: { ...STORED, 'Idempotency-Key': 'order-900', Authorization: 'Signature keyId="k3yFromTheApp"' },
  });
  await reaches(json.id, { status: 'dead' });
  await visit(`deliveries/${json.id}`);
  await tab.shows('#facts pre', 'order-900 is not in subscriptions. Signature expired for *** at ***');
});

test('a response names its attempt, when three resets have followed it', async () => {
  const id = await store('reset', { status: 422, body: 'no such customer' }, undefined, 'a.hooks.test', {
    'Idempotency-Key': 'k',
  });
  stage.receiver.script = ['reset'];
  await stage.admin('POST', `deliveries/${id}/replay`);
  await reaches(id, { status: 'dead', last_attempt: { error: 'connection_terminated' } });
  await visit(`deliveries/${id}`);
  await tab.shows('#facts', /response to attempt 1 \(422\)\s+no such customer.*attempt 4/s);
});

test('a Latin-1 reason is read, and so is a gzipped request, for its tags and its body', async () => {
  stage.receiver.script = [{ status: 422, body: Buffer.from('Numéro refusé', 'latin1') }];
  const { json } = await stage.postern.call(stage.receiver.url(), {
    body: gzipSync('{"order":"zipped-1"}'),
    headers: { ...STORED, 'Content-Encoding': 'gzip' },
  });
  await reaches(json.id, { status: 'dead' });
  await tab.search('zipped-1');
  await tab.shows('#facts', /Numéro refusé.*order: zipped-1/s);
  await tab.click('Reveal secrets');
  await tab.shows('#facts', '{"order":"zipped-1"}');
});

test('Escape after a search closes the delivery, and leaves the search', async () => {
  await store('escape', 410);
  await tab.search('escape');
  await tab.shows('#detail', 'order: escape');
  await tab.page.keyboard.press('Escape');
  await tab.counts('#detail', 0);
  await tab.page.keyboard.press('Escape');
  expect(await tab.page.getByLabel('Search deliveries').inputValue()).toBe('escape');
});

test('a host is typed and Dead is clicked, and nothing moves between the press and the release', async () => {
  const { page } = tab;
  await visit('deliveries');
  await tab.shows('#count-dead', /\d/);
  const places = () =>
    page
      .locator('#statuses a, #replay-all, #filter > *')
      .evaluateAll((nodes) => nodes.map((node) => node.getBoundingClientRect().x));
  const before = await places();
  await page.getByLabel('Host', { exact: true }).pressSequentially('a.hooks.test');
  await page.locator('#statuses a', { hasText: 'Dead' }).hover();
  await page.mouse.down();
  await tab.counts('#count-dead', 0);
  expect(await places()).toEqual(before);
  await page.mouse.up();
  await expect.poll(() => page.url()).toMatch(/\?status=dead&host=a\.hooks\.test$/);

  // A quick click comes before the page has been drawn again.
  await visit('deliveries');
  await tab.shows('#count-dead', /\d/);
  await page.getByLabel('Host', { exact: true }).evaluate((field) => {
    field.value = 'a.hooks.test';
    field.dispatchEvent(new Event('change'));
    document.querySelector('#statuses a:last-child').click();
  });
  await expect.poll(() => page.url()).toMatch(/\?status=dead&host=a\.hooks\.test$/);
});

test('two times bound the list and a bulk replay, in the browser’s zone', async () => {
  const { page } = tab;
  await visit('deliveries');
  await page.getByLabel('Period').selectOption('Between…');
  await page.getByLabel('Since').fill('2001-01-31T09:00');
  await page.getByLabel('Until').fill('2001-01-31T10:00');
  await page.keyboard.press('Enter');
  await tab.shows('#no-rows', 'No deliveries match');
  expect(decodeURIComponent(page.url())).toMatch('since=2001-01-31T00:00:00.000Z&until=2001-01-31T01:00:00.000Z');
  await page.reload();
  expect(await page.getByLabel('Until').inputValue()).toBe('2001-01-31T10:00');
  await page.getByLabel('Until').fill('2999-01-01T09:00');
  await tab.click('Replay all dead…');
  await tab.shows('#confirm', /Until\s+2999-01-01T00:00/);
  await tab.click('Cancel');
  await page.getByRole('link', { name: 'Clear all' }).click();
  await tab.counts('#ends', 0);
});

test('Newer goes back one page after a reload, and is called Newest where a link began the visit', async () => {
  const { page } = tab;
  stage.receiver.script = [410];
  await Promise.all(Array.from({ length: 102 }, () => stage.send('paged', STORED, 'other.test')));
  await expect
    .poll(async () => (await stage.admin('GET', 'deliveries?host=other.test&status=pending')).data, { timeout: 20_000 })
    .toEqual([]);
  await visit('deliveries?host=other.test');
  await tab.counts('#rows tr:has-text("paged")', 50);
  const top = await page.locator('#rows tr').first().getAttribute('data-key');
  await tab.click('Older');
  await tab.counts(`#rows tr[data-key="${top}"]`, 0);
  await tab.counts('#rows tr', 50);
  const second = page.url();
  await tab.click('Older');
  await tab.counts('#rows tr', 3);
  const other = await openTab(page.url());
  await other.signIn();
  await other.shows('nav.foot', /Newest/);
  await page.reload();
  await tab.click('Newer');
  await expect.poll(() => page.url()).toBe(second);
});

test('a double click on a question does not reach the row beneath it', async () => {
  const { page } = tab;
  await visit('deliveries?host=other.test');
  await tab.counts('#rows tr', 50);
  await tab.click('Replay all dead…');
  await page.locator('#confirm-no').dblclick({ delay: 30 });
  await tab.counts('#confirm:visible', 0);
  expect(page.url()).toMatch(/#\/deliveries\?host=other\.test$/);
  await page.mouse.down();
  await page.mouse.up();
  await tab.counts('#detail', 1);
});

test('a token is shown only what it may do', async () => {
  const id = await store('access', 410);
  await stage.admin('POST', 'pauses?host=other.test');
  const other = await openTab(stage.origin);
  for (const [token, buttons, bulk] of [
    [tokenFor('read'), /^Copy link$/, 0],
    [tokenFor('operate'), /^Replay\sCopy link\sDiscard$/, 1],
    [TOKEN, /^Replay\sReveal secrets\sCopy link\sDiscard$/, 1],
  ]) {
    await other.signIn(token);
    await other.shows('#access', token === TOKEN ? /^$/ : /\w/);
    await other.page.goto(`${stage.origin}#/`);
    await other.shows('#pauses', 'other.test');
    await other.counts('#pauses button, #hosts [aria-label="Pause a.hooks.test"]', 2 * bulk);
    await other.page.goto(`${stage.origin}#/deliveries/${id}`);
    await other.shows('#actions button', buttons);
    await other.counts('#replay-all', bulk);
    await other.click('Sign out');
  }
});

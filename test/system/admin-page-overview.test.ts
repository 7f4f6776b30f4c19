import { existsSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tempDir } from '../support/cleanup.ts';
import { startPostern } from '../support/postern.ts';
import { startPostgres } from '../support/postgres.ts';
import { STORED, setUp } from './admin-page.ts';

const times = (count, action) => Promise.all(Array.from({ length: count }, (_, index) => action(index)));
const RECORDED = { defaults: { delivery: { record: 'all' } } };
const BILLING = '#hosts tr:has-text("billing")';

test('the page opens on each host’s rate, success, latency and state, and the latest calls, with no store', async () => {
  const { postern, receiver, page, signIn, send, shows, counts, refresh } = await setUp({
    defaults: { breaker: { failures: 2, maxWait: '0s' } },
  });
  await signIn('wrong');
  await shows('#sign-in', /not accepted/);
  await signIn('no header holds “this”');
  await shows('#sign-in', /not accepted/);
  await signIn();
  await shows('#overview', /No calls yet/);
  expect(await page.title()).toBe('Overview · Postern');

  await times(3, (index) => send(`order-${index}`, {}, 'a.hooks.test'));
  receiver.script = [422];
  await send('order-refused', {}, 'a.hooks.test');
  await refresh();
  await shows(BILLING, /healthy\s+[\d.]+\/s\s+4 in all\s+75%\s+75% overall\s+[\d.]+ m?s\s+[\d.]+ m?s overall/);
  await shows('#all-success', /^75%/);
  for (const mark of ['.bars:not(.bad)', '.bars.bad', '[data-label=Success] .line', '[data-label^=Latency] .line']) {
    expect(await page.locator(`${BILLING} ${mark}`).evaluate((path) => path.getBBox().width)).toBeGreaterThan(0);
  }
  await counts('#calls tr', 4);
  await shows('#calls tr:first-child', /POST\s+a\.hooks\.test.*order-refused\s+rejected\s+422\s+1\s/s);
  expect(await page.content()).not.toContain('-secret');

  receiver.script = [503];
  await times(25, (index) => send(`late-${index}`, {}, 'other.test'));
  await refresh();
  await shows('#hosts tr:first-child', /^other\.test\s+default\s+held/);
  await shows('#summary', /^2 hosts, 1 held$/);
  await counts('#calls tr', 20);
  await page.getByLabel('Filter hosts').fill('BILL');
  await counts('#hosts tr', 1);

  await page.getByLabel('Search deliveries').fill('late-1');
  await page.keyboard.press('Enter');
  await shows('#no-rows', /Nothing stored matches.*does not tell whether the call arrived/s);
  await page.getByRole('link', { name: 'Clear all' }).click();
  await shows('#no-rows', /Nothing is stored.*record: failures/s);
  expect(existsSync(join(postern.dir, 'postern.db'))).toBe(false);
});

test('a stored call is not shown as a success before it arrives', async () => {
  const { signIn, send, shows, stored } = await setUp({ script: [410] });
  await send('order-1', STORED);
  await stored({ dead: 1 });
  await signIn();
  await shows('#stored', /0\s+delivered\s+1\s+dead/);
  await shows('#all-success', /\b0% overall/);
  await shows('#calls', /queued/);
});

test('on a shared store, it tells this process’s figures from the fleet’s', async () => {
  const postgres = await startPostgres();
  const { settings, receiver, page, signIn, send, stored, shows, counts } = await setUp({
    script: [200, { status: 410, body: 'we have moved' }],
    config: { store: { url: await postgres.createDatabase() } },
  });
  await send('ours');
  const other = await startPostern({
    ...settings,
    defaults: { ...settings.defaults, delivery: { record: 'failures' } },
  });
  await other.call(receiver.url('/', 'other.test'));
  await stored({ dead: 1 });
  await signIn();
  await shows('#tiles', /1 in all.*The fleet's store.*1\s+dead/s);
  await shows('#backlog', /The whole fleet.*other\.test/s);
  await counts('#hosts tr', 1);
  await page
    .locator('#backlogs')
    .getByRole('button', { name: /^Pause other\.test:/ })
    .click();
  await page.locator('#confirm-yes').click();
  await shows('#paused', /The whole fleet.*other\.test:\d+/s);
  await page.getByRole('link', { name: 'See why' }).click();
  await shows('#detail', 'we have moved');
});

test('updates take away neither the focus nor a selection', async () => {
  const { page, signIn, send, stored, shows, counts, refresh } = await setUp(RECORDED);
  await send('first', {}, 'other.test');
  await stored({ delivered: 1 });
  await signIn();
  await shows('#hosts', /1 in all/);
  const link = await page.locator('#hosts a').elementHandle();
  await link.focus();
  await page.locator('#all-rate small').evaluate((node) => getSelection().selectAllChildren(node));

  // The new host sorts above the one with the focus.
  await send('second', {}, 'a.hooks.test');
  await refresh();
  await shows('#hosts', /^a\.hooks\.test.*other\.test/s);
  expect(await link.evaluate((node) => node === document.activeElement)).toBe(true);
  expect(await page.evaluate(() => String(getSelection()))).toBe('1 in all');

  await page.locator('#calls bdi', { hasText: 'first' }).evaluate((node) => getSelection().selectAllChildren(node));
  await times(20, (index) => send(`more-${index}`));
  await refresh();
  await shows('#all-rate', /22 in all/);
  await counts('#calls tr:not(.stale)', 20);
  expect(await page.evaluate(() => String(getSelection()))).toBe('first');
  await page.evaluate(() => getSelection().removeAllRanges());
  await refresh();
  await counts('#calls tr', 20);

  await page.locator('#hosts a').last().focus();
  await page.keyboard.press('Tab');
  await send('unseen');
  await refresh();
  await shows('#all-rate', /23 in all/);
  await shows('#calls-card', /Kept still/);
  await counts('#calls :focus', 1);
  await counts('#calls tr:has-text("unseen")', 0);
  await page.keyboard.press('/');
  await refresh();
  await shows('#calls', /unseen/);
  await counts('#search:focus', 1);
});

test('a row that changes places keeps the focus and its selection', async () => {
  const { receiver, page, signIn, send, stored, shows, refresh } = await setUp({
    defaults: { ...RECORDED.defaults, breaker: { failures: 2, maxWait: '0s' } },
  });
  for (const host of ['a.hooks.test', 'b.hooks.test', 'hooks.test', 'other.test']) await send('first', {}, host);
  await stored({ delivered: 4 });
  await signIn();
  await shows('#hosts tr:last-child', /^other\.test/);
  // As in a browser that can move a node only by taking it out.
  await page.evaluate(() => delete Element.prototype.moveBefore);
  const link = await page.locator('#hosts a').last().elementHandle();
  await link.focus();
  await link.evaluate((node) => getSelection().selectAllChildren(node));
  receiver.script = [503];
  await times(25, (index) => send(`late-${index}`, {}, 'other.test'));
  await refresh();
  await shows('#hosts tr:first-child', /^other\.test\s+default\s+held/);
  expect(await link.evaluate((node) => node === document.activeElement)).toBe(true);
  expect(await page.evaluate(() => String(getSelection()))).toBe('other.test');
});

test('nothing is read while the page is hidden, paused or signed out', async () => {
  const { page, requests, signIn, send, shows, click, refresh } = await setUp();
  await page.clock.install();
  await signIn();
  const hide = (hidden) =>
    page.evaluate((value) => Object.defineProperty(document, 'hidden', { value, configurable: true }), hidden);
  let calls = 0;
  async function expectRest(stop, resume) {
    await send('seen');
    await shows('#all-rate', `${++calls} in all`);
    await stop();
    await page.waitForTimeout(200);
    requests.length = 0;
    await page.clock.runFor(30_000);
    await send('missed');
    await page.waitForTimeout(200);
    expect(requests).toEqual([]);
    await resume();
    await shows('#all-rate', `${++calls} in all`);
  }
  await expectRest(
    () => hide(true).then(refresh),
    () => hide(false).then(refresh),
  );
  await expectRest(
    () => click('Live'),
    () => click('Not live'),
  );
  await expectRest(() => click('Sign out'), signIn);
});

test('the page says when the store or Postern is away, and when its token has been changed', async () => {
  const folder = tempDir();
  // A folder where the file should be.
  mkdirSync(join(folder, 'broken.db'));
  const { postern, settings, page, signIn, send, shows, refresh } = await setUp({
    config: { store: { url: `sqlite:${folder}/broken.db` } },
  });
  await send('order-1');
  await signIn();
  await shows('#stored', /The store is unavailable: .*broken\.db/);
  await shows('#hosts', /1 in all/);
  await page.getByRole('link', { name: 'Deliveries' }).click();
  await shows('#no-rows', /cannot be listed.*broken\.db/s);
  await page.goBack();

  await postern.stop('SIGKILL');
  await refresh();
  await shows('#problem', /Postern does not answer.*may be out of date/);
  await shows('#live', /Offline/);
  const admin = { ...settings.admin, listen: `127.0.0.1:${postern.adminPort}` };
  const again = await startPostern({ admin });
  await shows('#overview', /No calls yet/);
  await shows('#live', /Live/);
  await shows('#problem', /^$/);

  again.rewrite({ admin: { ...admin, token: 'another-token-for-tests' } });
  await shows('#sign-in', /no longer accepted/);
});

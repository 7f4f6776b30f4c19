import { chromium } from 'playwright-core';
import { expect, test } from 'vitest';
import { onCleanup } from '../support/cleanup.ts';
import { startPostern } from '../support/postern.ts';
import { program } from '../support/programs.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';

const TOKEN = 'an-admin-token-for-tests';
const MARKUP = '<h1>Bad gateway</h1><img src=x onerror="document.title=1"><script>document.title=1</script>';
const QUIET = ['--disable-gpu', '--disable-quic', '--disable-background-networking', '--disable-component-update'];

async function setUp() {
  const receiver = await startReceiver([{ status: 502, headers: { 'Content-Type': 'text/html' }, body: MARKUP }]);
  const postern = await startPostern({
    admin: { token: TOKEN },
    defaults: { breaker: { failures: 0 }, delivery: { mode: 'async', schedule: ['20ms'] } },
    destinations: [{ name: 'billing', hosts: ['a.hooks.test'] }],
  });
  const browser = await chromium.launch({ executablePath: program('chromium'), args: QUIET });
  onCleanup(() => browser.close());
  const page = await browser.newPage();
  page.setDefaultTimeout(20_000);
  const origin = `http://127.0.0.1:${postern.adminPort}/`;
  const complaints = [];
  page.on('pageerror', (error) => complaints.push(error.message));
  page.on('console', (message) => /Content Security|Trusted/.test(message.text()) && complaints.push(message.text()));
  page.on('request', (sent) => sent.url().startsWith(origin) || complaints.push(sent.url()));
  await page.goto(origin);

  async function signIn(token) {
    await page.getByLabel('Admin token').fill(token);
    await page.keyboard.press('Enter');
  }
  const send = (host) =>
    postern.call(receiver.url('/path-secret', host), {
      body: 'body-secret',
      headers: { Authorization: 'header-secret' },
    });
  const shows = (selector, text) =>
    until(async () => (await page.locator(selector).innerText()).match(text), `${selector} to show ${text}`);
  return { receiver, page, complaints, signIn, send, shows };
}

test('a dead letter is opened, replayed and delivered by keyboard, and markup stays text', async () => {
  const { receiver, page, complaints, signIn, send, shows } = await setUp();
  const { retry_id } = (await send('hooks.test')).json;
  await signIn('wrong');
  await shows('#problem', /not accepted/);
  await signIn(TOKEN);
  await shows('#rows', /dead · exhausted/);
  await shows('#count-dead', /^1$/);

  await page.getByRole('button', { name: /^hooks\.test/ }).press('Enter');
  await shows('#facts ol', /502 · attempt 1.*\n502 · attempt 2/);
  expect(await page.locator('#facts pre').first().textContent()).toBe(MARKUP);
  expect(await page.locator('#facts').locator('img, script, h1').count()).toBe(0);
  expect(await page.content()).not.toContain('-secret');

  receiver.script = [200];
  await page.locator('#detail:focus').waitFor();
  await page.keyboard.press('Tab');
  await page.keyboard.press('Enter');
  await shows('#facts', /delivered.*Last replayed.*200 · attempt 3/s);
  await shows('#count-delivered', /^1$/);
  expect(receiver.requests.map(({ headers }) => headers['x-retry-id'])).toEqual([retry_id, retry_id, retry_id]);

  await page.getByRole('button', { name: 'Reveal secrets' }).click();
  await shows('#facts', /path-secret.*header-secret.*body-secret/s);
  await page.keyboard.press('Escape');
  await page.locator('#detail').waitFor({ state: 'hidden' });
  await page.locator('#rows button:focus').waitFor();

  await page.getByRole('button', { name: 'Sign out' }).click();
  expect(await page.content()).not.toMatch(/-secret|hooks\.test/);
  expect([await page.title(), complaints]).toEqual(['Deliveries · Postern', []]);
});

test('the list is paged and filtered, and discard and bulk replay ask first', async () => {
  const { receiver, page, complaints, signIn, send, shows } = await setUp();
  await Promise.all([send('a.hooks.test'), send('a.hooks.test'), send('a.hooks.test')]);
  await Promise.all(Array.from({ length: 50 }, () => send('hooks.test')));
  await signIn(TOKEN);
  await shows('#count-dead', /^53$/);
  await page.reload();
  const rows = (count) => until(async () => (await page.locator('#rows tr').count()) === count, `${count} rows`);
  await rows(50);
  await page.getByRole('button', { name: 'Older' }).click();
  await rows(3);
  await page.getByRole('button', { name: 'Newer' }).click();
  await rows(50);
  await page.getByLabel('Destination').pressSequentially('billing');
  await rows(3);

  await page.locator('#rows tr').first().click();
  page.once('dialog', (dialog) => dialog.accept());
  await page.getByRole('button', { name: 'Discard' }).click();
  await rows(2);

  receiver.script = [200];
  page.once('dialog', (dialog) => dialog.dismiss());
  await page.getByRole('button', { name: 'Replay all dead' }).click();
  await page.waitForResponse(/counts/);
  await page.waitForResponse(/counts/);
  await shows('#count-dead', /^52$/);
  page.once('dialog', (dialog) => dialog.accept());
  await page.getByRole('button', { name: 'Replay all dead' }).click();
  await shows('#notice', /Replayed 2/);
  await shows('#count-delivered', /^2$/);
  await page.getByLabel('Status').selectOption('dead');
  await page.getByText('No deliveries match.').waitFor();
  expect(complaints).toEqual([]);
});

/** What the tests of the admin page share: a real Postern, a receiver, and a tab in Chromium. */
import { chromium } from 'playwright-core';
import { afterEach, beforeAll, expect } from 'vitest';
import { onCleanup } from '../support/cleanup.ts';
import { request } from '../support/client.ts';
import { startPostern } from '../support/postern.ts';
import { program } from '../support/programs.ts';
import { startReceiver } from '../support/receiver.ts';

export const TOKEN = 'an-admin-token-for-tests';
export const STORED = { 'Postern-Delivery': 'async' };
const QUIET = ['--disable-gpu', '--disable-quic', '--disable-background-networking', '--disable-component-update'];
const WAIT = { timeout: 20_000, interval: 25 };

const complaints = [];
afterEach(() => expect.soft(complaints.splice(0)).toEqual([]));

let browser;
beforeAll(async () => {
  browser = await chromium.launch({ executablePath: program('chromium'), args: QUIET });
  onCleanup(() => browser.close());
});

/** A tab of its own session. The test fails if it meets an error, breaks the CSP or asks anything of another origin. */
export async function openTab(url, options = {}) {
  const context = await browser.newContext({ permissions: ['clipboard-read', 'clipboard-write'], ...options });
  const page = await context.newPage();
  const requests = [];
  onCleanup(() => context.close());
  page.setDefaultTimeout(WAIT.timeout);
  page.on('pageerror', (error) => complaints.push(error.message));
  page.on('console', (message) => {
    if (/Content Security|Trusted|^Error: </.test(message.text())) complaints.push(message.text());
  });
  page.on('request', (sent) => {
    if (new URL(sent.url()).origin !== new URL(url).origin) complaints.push(sent.url());
    requests.push(`${sent.method()} ${new URL(sent.url()).pathname}`);
  });
  await page.goto(url);
  const textOf = async (selector) => (await page.locator(`${selector} >> visible=true`).allInnerTexts()).join('\n');
  return {
    page,
    requests,
    async signIn(token = TOKEN) {
      await page.getByLabel('Admin token').fill(token);
      await page.keyboard.press('Enter');
      if (token === TOKEN) await page.locator('#views').waitFor();
    },
    async search(text) {
      await page.getByLabel('Search deliveries').fill(text);
      await page.keyboard.press('Enter');
    },
    shows: (selector, text) => expect.poll(() => textOf(selector), WAIT).toMatch(text),
    counts: (selector, count) => expect.poll(() => page.locator(selector).count(), WAIT).toBe(count),
    click: (name) => page.getByRole('button', { name, exact: true }).click(),
    clipboard: () => page.evaluate(() => navigator.clipboard.readText()),
    /** Has the page read everything again, as it does on coming back into view. */
    refresh: () => page.evaluate(() => document.dispatchEvent(new Event('visibilitychange'))),
  };
}

/** Made in `beforeAll`, it serves a whole file. */
export async function startStage({ script = [200], defaults = {}, config = {}, tls = undefined } = {}) {
  const receiver = await startReceiver(script, { tls });
  const settings = {
    admin: { token: TOKEN },
    defaults: {
      breaker: { failures: 0 },
      pacing: false,
      tags: { order: 'json:order' },
      delivery: { schedule: ['20ms'] },
      ...defaults,
    },
    destinations: [{ name: 'billing', hosts: ['a.hooks.test'] }],
    ...config,
  };
  const postern = await startPostern(settings);
  const origin = `http://127.0.0.1:${postern.adminPort}/`;
  async function admin(method, path) {
    const answer = await request(postern.adminPort, `/v1/${path}`, {
      method,
      headers: { Authorization: `Bearer ${TOKEN}` },
    });
    return answer.text && answer.json;
  }
  return {
    receiver,
    postern,
    settings,
    origin,
    admin,
    send: (order, headers = {}, host = 'hooks.test') =>
      postern.call(receiver.url('/path-secret', host), {
        body: JSON.stringify({ order, card: 'body-secret' }),
        headers: { Authorization: 'header-secret', ...headers },
      }),
    stored: (counts) => expect.poll(() => admin('GET', 'counts'), WAIT).toMatchObject(counts),
  };
}

export async function setUp({ tab = {}, ...options } = {}) {
  const stage = await startStage(options);
  return { ...stage, ...(await openTab(stage.origin, tab)) };
}

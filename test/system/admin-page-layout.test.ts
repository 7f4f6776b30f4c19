import { expect, test } from 'vitest';
import { STORED, setUp } from './admin-page.ts';

const LONG_HOST = `${'a-very-long-tenant-name-'.repeat(2)}x.webhooks.eu-central-1.hooks.test`;

/** What reaches past the screen's edge, or past that of its card. */
const overflowing = (page) =>
  page.evaluate(() =>
    [...document.querySelectorAll('body *')]
      .filter((node) => {
        const edge = node.parentElement.closest('.card') ?? document.documentElement;
        return node.checkVisibility() && node.getBoundingClientRect().right > edge.getBoundingClientRect().right + 0.5;
      })
      .map((node) => node.outerHTML.slice(0, 80)),
  );

/** Text whose contrast with what lies behind it is under WCAG's 4.5 to 1. */
const faint = (page) =>
  page.evaluate(() => {
    const canvas = new OffscreenCanvas(1, 1).getContext('2d', { willReadFrequently: true });
    function luminance(colours) {
      for (const colour of colours) {
        canvas.fillStyle = colour;
        canvas.fillRect(0, 0, 1, 1);
      }
      const [r, g, b] = [...canvas.getImageData(0, 0, 1, 1).data]
        .map((byte) => byte / 255)
        .map((part) => (part <= 0.04045 ? part / 12.92 : ((part + 0.055) / 1.055) ** 2.4));
      return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
    }
    const behind = (node) => (node ? [...behind(node.parentElement), getComputedStyle(node).backgroundColor] : []);
    return [...document.querySelectorAll('body *')]
      .filter((node) => node.checkVisibility() && [...node.childNodes].some((child) => child.data?.trim()))
      .filter((node) => {
        const ratio = luminance(behind(node)) / luminance([getComputedStyle(node).color]);
        return Math.max(ratio, 1 / ratio) < 4.5;
      })
      .map((node) => node.outerHTML.slice(0, 80));
  });

test('every view fits and can be read, from 390 px up, in light and in dark', async () => {
  const { receiver, admin, page, signIn, send, stored, search, shows, counts, click } = await setUp({
    tls: false,
    defaults: { tls: { upgrade: false }, delivery: { schedule: ['1h'] } },
    config: { dns: { hosts: { [LONG_HOST]: '127.0.0.1' } } },
    tab: { viewport: { width: 390, height: 844 }, hasTouch: true },
  });
  await send('order-1', STORED);
  await stored({ delivered: 1 });
  receiver.script = ['reset'];
  await send('order-2', STORED, 'other.test');
  await shows('h1', /Sign in/);
  await expect.poll(() => receiver.requests.length).toBeGreaterThan(1);
  receiver.script = [{ status: 422, body: 'y'.repeat(3000) }];
  await send('x'.repeat(300), STORED, LONG_HOST);
  await send('order-123', STORED, LONG_HOST);
  await stored({ dead: 2 });
  await admin('POST', `pauses?host=${LONG_HOST}&for=1h&reason=${'z'.repeat(500)}`);

  async function expectSound() {
    const backgrounds = [];
    for (const colorScheme of ['dark', 'light']) {
      await page.emulateMedia({ colorScheme });
      expect(await faint(page), colorScheme).toEqual([]);
      backgrounds.push(await page.evaluate(() => getComputedStyle(document.documentElement).backgroundColor));
    }
    expect(backgrounds[0]).not.toBe(backgrounds[1]);
    for (const width of [1440, 1280, 1060, 812, 730, 390]) {
      await page.setViewportSize({ width, height: 844 });
      expect(await overflowing(page), `at ${width} px`).toEqual([]);
      expect(await page.evaluate(() => document.documentElement.scrollWidth)).toBeLessThanOrEqual(width);
    }
  }
  await expectSound();
  await signIn();
  await counts('#hosts tr', 3);
  await counts('#pauses tr', 1);
  await counts('#backlogs tr', 2);
  await counts('#hosts .chart:visible', 9);
  await expectSound();

  await page.getByRole('link', { name: 'Deliveries' }).tap();
  await counts('#rows tr', 4);
  await expectSound();
  await click('Replay all dead…');
  await shows('#confirm', LONG_HOST);
  await expectSound();
  await click('Cancel');

  await page.locator('#rows .open').nth(1).tap();
  await click('Reveal secrets');
  await shows('#detail', /body-secret/);
  await counts('#list:visible', 0);
  await expectSound();
  await click('Close');
  await counts('#list:visible', 1);

  await search('order-123');
  await shows('#detail', /answered 422/);
  const reason = await page.locator('#facts pre').first().boundingBox();
  expect(reason.y).toBeGreaterThan(0);
  expect(reason.y).toBeLessThan(700);
});

// Takes the manual's pictures of the admin page, from the demo's traffic. With a folder, it also puts every screen there,
// light and dark, wide and narrow.
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { chromium } from 'playwright-core';
import { closeScope } from '../test/support/cleanup.ts';
import { program } from '../test/support/programs.ts';
import { start } from './demo/stage.ts';
import { keepCalling } from './demo/traffic.ts';

/** By then the charts are full, and the demo's outage is under way. */
const TRAFFIC_MS = 52_000;
const [folder] = process.argv.slice(2);

const browser = await chromium.launch({
  executablePath: program('chromium'),
  args: ['--disable-background-networking'],
});
try {
  const stage = await start();
  void keepCalling(stage);
  const waited = sleep(TRAFFIC_MS);
  const origin = `http://127.0.0.1:${stage.postern.adminPort}/`;
  const page = await browser.newPage({ viewport: { width: 1280, height: 1000 }, deviceScaleFactor: 1.5 });
  await page.goto(origin);
  await page.getByLabel('Admin token').fill(stage.token);
  await page.keyboard.press('Enter');
  await fetch(`${origin}v1/pauses?host=ledger.test&for=2h&reason=Their+database+is+being+moved`, {
    method: 'POST',
    headers: { Authorization: `Bearer ${stage.token}` },
  });
  await waited;

  async function shoot(name: string, inManual = false): Promise<void> {
    if (inManual) await page.screenshot({ path: `docs/${name}.png` });
    if (!folder) return;
    for (const [colorScheme, width] of [
      ['dark', 390],
      ['light', 390],
      ['dark', 860],
      ['dark', 1280],
      ['light', 1280],
    ] as const) {
      await page.emulateMedia({ colorScheme });
      await page.setViewportSize({ width, height: 2000 });
      await page.screenshot({ path: join(folder, `${name}-${colorScheme}-${width}.png`), scale: 'css' });
    }
    await page.setViewportSize({ width: 1280, height: 830 });
  }
  await shoot('overview', true);
  await page.getByRole('button', { name: 'Pause shop.test', exact: true }).click();
  await shoot('pause');
  await page.keyboard.press('Escape');
  await page.setViewportSize({ width: 1280, height: 830 });
  const { data } = await stage.admin('GET', '/v1/deliveries?status=dead&destination=orders');
  await page.mouse.move(0, 0);
  await page.goto(`${origin}#/deliveries/${data[0].id}?status=dead`);
  await page.locator('.verdict').waitFor();
  await shoot('deliveries', true);
  await page.goto(`${origin}#/deliveries?status=dead&until=2999-01-01T00:00Z`);
  await page.locator('#rows tr').first().waitFor();
  await shoot('period');
} finally {
  await browser.close();
  await closeScope();
}

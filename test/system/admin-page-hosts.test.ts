/** The overview says what is true of each host. The tests share one Postern, with no store, and each has hosts of its own. */
import { existsSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { createCa, createLeaf } from '../support/certs.ts';
import { onCleanup } from '../support/cleanup.ts';
import { startPostern } from '../support/postern.ts';
import { heldStep, startReceiver } from '../support/receiver.ts';
import { openTab, startStage, TOKEN } from './admin-page.ts';

const MANY = Array.from({ length: 200 }, (_, index) => `h${index + 1}.test`);
const NAMES = [...MANY, 'early.test', 'hangs.test', 'shared.test', 'limited.test', 'zz-401.test', 'zz-tls.test'];
const rowOf = (host, destination = 'default') => `#hosts tr[data-key="${destination} ${host}"]`;
const times = (count, action) => Promise.all(Array.from({ length: count }, (_, index) => action(index)));

let stage;
let tab;
const call = (host, path = '/200') => stage.postern.call(stage.receiver.url(path, host));
beforeAll(async () => {
  stage = await startStage({
    tls: false,
    script: [({ url }) => Number(url.slice(-3))],
    defaults: { tls: { upgrade: false }, retry: { maxAttempts: 1 }, breaker: { failures: 2, maxWait: '0s' } },
    config: {
      dns: { hosts: Object.fromEntries(NAMES.map((name) => [name, '127.0.0.1'])) },
      destinations: [
        { name: 'down', hosts: ['shared.test'], pathPrefix: '/down' },
        { name: 'up', hosts: ['shared.test'] },
        { name: 'two', hosts: ['hangs.test'], maxConnections: 2 },
        { name: 'slow', hosts: ['limited.test'], rateLimit: { perSecond: 0.001, burst: 1 } },
        { name: 'tls', hosts: ['zz-tls.test'], tls: { upgrade: true } },
      ],
    },
  });
  await call('early.test', '/422');
  tab = await openTab(stage.origin, { viewport: { width: 1280, height: 900 } });
  await tab.signIn();
});

test('a failure from before signing in is in the figures, over the time that the process has run', async () => {
  await tab.shows('#span', `This process, on ${hostname()}, over the `);
  await tab.shows('#span', /over the \d+ s since it started$/);
  await tab.shows('#all-rate', /^(0\.0[1-9]|0\.[1-9]\d|1\.0)\/s\s+1 in all$/);
  await tab.shows('#all-success', /^0%/);
});

test('calls that wait on a receiver that hangs are counted, by what they wait for', async () => {
  const held = heldStep();
  const receiver = await startReceiver([held.step], { tls: false });
  const calls = times(5, () => stage.postern.call(receiver.url('/', 'hangs.test')));
  await expect.poll(() => receiver.requests.length).toBe(2);
  await tab.refresh();
  await tab.shows(rowOf('hangs.test', 'two'), /5 under way\s+waiting.*2 for the receiver to answer, 3 for a turn/s);
  held.release(200);
  await calls;
  await tab.refresh();
  await tab.shows(rowOf('hangs.test', 'two'), /^hangs\.test\s+two\s+healthy/);
});

test('of two destinations on a host, only the one that is held shows as held', async () => {
  await call('shared.test');
  await times(25, () => call('shared.test', '/down/503'));
  await tab.refresh();
  await tab.shows(rowOf('shared.test', 'down'), /down\s+held/);
  await tab.shows(rowOf('shared.test', 'up'), /up\s+healthy/);
});

test('with no store it says that nothing is kept, shows each reason whole, and links to no empty list', async () => {
  await call('limited.test');
  await call('limited.test');
  await tab.refresh();
  await tab.shows('#stored', /^Nothing is kept\./);
  await tab.shows('#calls tr:first-child', /connection_limit_reached.*rateLimit of/s);
  await tab.shows(rowOf('limited.test', 'slow'), /connection_limit_reached, (just now|\d+ s ago): .*rateLimit of/s);
  const lines = await tab.page.locator('#calls tr:first-child .result').evaluate((cell) => {
    const range = document.createRange();
    range.selectNodeContents(cell);
    return range.getClientRects().length;
  });
  expect(lines).toBe(1);
  await tab.counts('#overview a[href]', 0);
  expect(existsSync(join(stage.postern.dir, 'postern.db'))).toBe(false);
});

test('among 200 hosts, those that answer 401 or fail TLS come first, and so does one past maxHosts', async () => {
  const identity = await createLeaf({ issuer: await createCa({ name: 'Unknown' }), names: ['zz-tls.test'] });
  await stage.postern.call((await startReceiver([200], { identity })).url('/', 'zz-tls.test'));
  await call('zz-401.test', '/401');
  for (const host of MANY) await call(host, host === 'h161.test' ? '/410' : '/200');
  await tab.refresh();
  await tab.shows('#hosts-cut', /^50 of \d+ rows/);
  await tab.counts('#hosts tr', 50);
  await tab.shows('#hosts tr:nth-child(-n+7)', /h161\.test.*zz-401\.test.*zz-tls\.test/s);
  await tab.shows(rowOf('zz-401.test'), /failing.*Answered 401/s);
  await tab.shows(rowOf('zz-tls.test', 'tls'), /failing.*tls_certificate_error/s);
  await tab.shows('#summary', /^\d+ hosts and “other”, .*\d failing/);

  const filter = tab.page.getByLabel('Filter hosts');
  await filter.fill('h161');
  await tab.shows('#hosts', /^h161\.test\s+default\s+failing.*under “other”.*Answered 410/s);
  await filter.fill('h89.');
  await tab.shows('#hosts', /^h89\.test\s+default\s+healthy/);
  await filter.fill('h162');
  await tab.shows('#no-hosts', /No host matches/);
  await tab.shows('#about-other', /past metrics\.maxHosts/);
  await call('h161.test');
  await filter.fill('h161');
  await tab.refresh();
  await tab.counts('#hosts tr', 0);
  await filter.fill('');
});

test('hosts keep their places under a pointer that is aiming', async () => {
  const { page } = tab;
  const keys = () =>
    page.locator('#hosts tr').evaluateAll((rows) => rows.map((row) => `${row.dataset.key} ${row.offsetTop}`));
  await page.evaluate(() => Object.assign(performance, { now: () => 0 }));
  await page.locator(rowOf('zz-401.test')).hover();
  const before = await keys();
  await times(5, () => call('h1.test', '/403'));
  await tab.refresh();
  await tab.shows('#calls tr:first-child', /h1\.test.*403/s);
  expect(await keys()).toEqual(before);
  await page.mouse.move(0, 0);
  await tab.refresh();
  await tab.shows(rowOf('h1.test'), /failing.*Answered 403/s);
});

test('the keyboard skips from the heading to the latest calls', async () => {
  await tab.page.locator('h1').focus();
  await tab.page.keyboard.press('Tab');
  await tab.shows(':focus', 'Skip to the latest calls');
  await tab.page.keyboard.press('Enter');
  await tab.counts('#calls-card h2:focus', 1);
  expect(tab.page.url()).toBe(stage.origin);
});

test('a frozen Postern is noticed within a few seconds', async () => {
  const { child } = stage.postern;
  onCleanup(() => child.kill('SIGCONT'));
  const { page, signIn, shows, refresh } = await openTab(stage.origin);
  await page.clock.install();
  await signIn();
  await shows('#live', 'Live');
  child.kill('SIGSTOP');
  await refresh();
  await page.clock.runFor(3000);
  expect(await page.locator('#live').innerText()).toMatch('Offline');
  await shows('#problem', /stopped answering.*may be out of date/);
  child.kill('SIGCONT');
  await shows('#live', 'Live');
  await shows('#problem', /^$/);
});

test('after a restart it says so, and its figures are those of the new process alone', async () => {
  const { settings, postern, receiver } = stage;
  await tab.shows('#restart', /^$/);
  await postern.stop('SIGKILL');
  const tokens = [{ name: 'accents', token: 'пароль-für-die-Seite-🔑', access: 'read' }];
  stage.postern = await startPostern({
    ...settings,
    admin: { token: TOKEN, tokens, listen: `127.0.0.1:${postern.adminPort}` },
  });
  // More than the host had before, so that no total goes down.
  await times(7, () => stage.postern.call(receiver.url('/422', 'early.test')));
  await tab.refresh();
  await tab.shows('#restart', /^Postern restarted at \d\d:\d\d:\d\d/);
  await tab.shows('#all-rate', /\s7 in all$/);
  await tab.shows('#all-success', /^0%\s+0% overall$/);
  await tab.counts('#hosts tr', 1);

  await tab.click('Sign out');
  await tab.signIn('пароль-für-die-Seite-🔒');
  await tab.shows('#sign-in', /not accepted/);
  await tab.signIn(tokens[0].token);
  await tab.shows('#all-rate', /\s7 in all$/);
});

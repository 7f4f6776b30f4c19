import { randomBytes } from 'node:crypto';
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tempDir } from '../support/cleanup.ts';
import { program, run } from '../support/programs.ts';
import { STORED, setUp } from './admin-page.ts';

const SHELL_WORDS = `it's "$(touch ran)" \`touch ran\` $HOME !! \\ \\\\ \\' \\n %s * ; | & > ran # \\`;
const EVERY_BYTE = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));

const CALLS = {
  'shell syntax': { body: SHELL_WORDS, headers: ['X-Words', SHELL_WORDS, "X-'`$!|&*", 'name'] },
  'a leading @': { body: '@local-file', headers: ['X-At', '@local-file'] },
  'a leading @ and a newline': { body: '@local-file\n' },
  'a leading dash': { body: '-v\n' },
  'lines, and a paste that ends early': { body: `a\r\n\n\t${SHELL_WORDS}\x1b[201~\x03\\c\x001\nEOF\n\n` },
  'text outside ASCII': {
    body: '{"city":"Köln ’ 🚀"}',
    headers: ['X-City', Buffer.from('Köln').toString('latin1'), 'X-Latin', `é\t${SHELL_WORDS}`],
  },
  'globs and dots in the URL': { path: "/a/../{b,c}/./[1-3]//it's/$(touch${IFS}ran)/`id`\\?q[]=*&r={}%2F!", body: '' },
  'an empty query': { path: '/hook?', body: 'x' },
  'empty and repeated headers': {
    method: 'PUT',
    body: '{}',
    headers: ['X-Empty', '', 'x-twice', '1', 'X-Twice', '2;', 'Accept', '', 'content-type', 'application/json'],
  },
  'every byte': { body: EVERY_BYTE },
  'a body too long for one argument': { body: Buffer.concat([Buffer.alloc(140_000, 'a'), randomBytes(20_000)]) },
  'a GET': { method: 'GET' },
  'a HEAD': { method: 'HEAD' },
  'a DELETE with a body': { method: 'DELETE', body: 'id=1' },
};

/** The receiver's view, without what Postern adds to each attempt and what frames a request. */
function asSeen({ method, url, rawHeaders, body }) {
  const headers = rawHeaders.flatMap((name, index) =>
    index % 2 || /^(host|connection|content-length|x-retry-attempt)$/i.test(name)
      ? []
      : [[name, rawHeaders[index + 1]]],
  );
  return { method, url, headers, body: body.toString('base64') };
}

async function setUpCopying(options) {
  const world = await setUp({ script: [410], ...options });
  const { receiver, postern, origin, page, shows, click, clipboard } = world;
  const cwd = tempDir();
  writeFileSync(join(cwd, 'local-file'), 'a file that must not be sent');
  program('curl');
  await world.signIn();
  return {
    ...world,
    cwd,
    async reveal({ path = '/hook', headers = [], ...call }) {
      receiver.requests.length = 0;
      const target = receiver.url(path, '127.0.0.1');
      const queued = await postern.call(target, { ...call, headers: [...headers, ...Object.entries(STORED).flat()] });
      const id = queued.headers['x-retry-id'];
      await expect.poll(() => receiver.requests.length, { timeout: 15_000 }).toBe(1);
      await page.goto(`${origin}#/deliveries/${id}`);
      await shows('#detail', id);
      await world.counts('#copy-curl:visible', 0);
      await click('Reveal secrets');
      await shows('#reveal', /Mask/);
    },
    async copy() {
      await click('Copy as curl');
      await shows('#notice', /Command copied/);
      return clipboard();
    },
    paste(shell, command) {
      const env = { PATH: process.env.PATH, HOME: cwd, CURL_CA_BUNDLE: join(postern.dir, 'ca.pem') };
      return run(program(shell), [], { input: command, cwd, env });
    },
  };
}

test('the copied command, run by a shell, sends the very request that Postern sent', async () => {
  const { receiver, cwd, reveal, copy, paste } = await setUpCopying();
  for (const [name, call] of Object.entries(CALLS)) {
    await reveal(call);
    const command = await copy();
    expect(command, name).toMatch(/^[ -~\n]+$/);
    const [sent] = receiver.requests.splice(0);
    expect(sent.body.equals(Buffer.from(call.body ?? '')), name).toBe(true);
    for (const shell of ['bash', 'dash']) {
      expect(await paste(shell, command)).toMatch(/^HTTP\/1\.1 410/);
      expect(receiver.requests.splice(0).map(asSeen), `${name}, in ${shell}`).toEqual([asSeen(sent)]);
    }
  }
  expect(readdirSync(cwd)).toEqual(['local-file']);
});

test('cleartext is a choice, the clipboard API is not needed, and a body that is not whole is not copied', async () => {
  const { receiver, page, reveal, copy, paste, shows, click, clipboard } = await setUpCopying({
    tls: false,
    defaults: { tls: { upgrade: false } },
  });
  await reveal({ body: 'plain' });
  await page.getByLabel('Upgrade to https://').uncheck();
  await page.evaluate(() => Object.assign(navigator.clipboard, { writeText: undefined }));
  const command = await copy();
  await paste('dash', command);
  expect(asSeen(receiver.requests[1])).toEqual(asSeen(receiver.requests[0]));

  await reveal({ body: Buffer.alloc(9 * 2 ** 20, 'a') });
  await click('Copy as curl');
  await shows('#failure', /too large to copy whole/);
  expect(await clipboard()).toBe(command);
});

import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { systemClock } from '../../../src/base/clock.ts';
import { loadConfig } from '../../../src/config/load.ts';
import { Pauses } from '../../../src/pipeline/pauses/pauses.ts';
import { checkDestination, PLACE, placeOf, TERMS } from '../../../src/queue/pauses/places.ts';
import { readValues } from '../../../src/queue/records/options.ts';
import { prepare } from '../../support/postern.ts';

let config: Awaited<ReturnType<typeof loadConfig>>;
beforeAll(async () => {
  const { dir, env } = await prepare({ destinations: [{ name: 'bank', hosts: ['bank.test'], pathPrefix: '/pay' }] });
  config = await loadConfig(join(dir, 'postern.yaml'), env, systemClock);
});

function read(texts) {
  const place = placeOf(readValues({ ...PLACE, ...TERMS }, texts, 0), config);
  checkDestination(place, config);
  return place;
}

test.each([
  [{ host: 'Hooks.TEST.' }, ['hooks.test/', 'HOOKS.test.:8443/a'], ['a.hooks.test/', 'hooks.tests/']],
  [{ host: 'hooks.test:443' }, ['hooks.test/', 'hooks.test:80/'], ['hooks.test:8443/']],
  [{ host: 'hooks.test:80' }, ['hooks.test/', 'hooks.test:443/'], ['hooks.test:8080/']],
  [{ host: 'BÜCHER.test' }, ['xn--bcher-kva.test/', 'b%C3%BCcher.test/'], ['bucher.test/']],
  [{ host: '2001:DB8:0::1' }, ['[2001:db8::1]:8443/'], ['[2001:db8::1:443]/']],
  [{ host: '0x7f.1' }, ['127.0.0.1/'], ['127.0.0.2/']],
  [
    { url: 'https://u:SECRET@Hooks.test./SECRET#top' },
    ['hooks.test/SECRET', 'hooks.test/SECRET?a'],
    ['hooks.test/SECRET/', 'hooks.test/secret'],
  ],
  [{ url: 'http://hooks.test?c=SECRET' }, ['hooks.test:443/?c=SECRET'], ['hooks.test/', 'hooks.test/?c=2']],
  [{ url: 'http://hooks.test/é' }, ['hooks.test/%C3%A9'], ['hooks.test:8443/%C3%A9']],
  [{ destination: 'bank' }, ['bank.test/pay/1'], ['bank.test/other']],
  [{ destination: 'default' }, ['bank.test/other', 'hooks.test/'], ['bank.test/pay']],
])('%j covers %j, and not %j', (texts, covered, free) => {
  const place = read(texts);
  expect(JSON.stringify(place)).not.toContain('SECRET');
  const pauses = new Pauses(systemClock);
  pauses.learn([{ ...place, id: 'x', kind: 'paused', since: 0, until: Number.POSITIVE_INFINITY, earlierMs: 0 }], true);
  const isPaused = (url) => {
    const [authority, path] = url.split(/(?=\/)(.*)/);
    return pauses.refusal(config.router.route('http', authority, path), path) !== undefined;
  };
  expect([...covered, ...free].filter(isPaused)).toEqual(covered);
});

test.each([
  [{}, /^host must be given/],
  [{ host: 'a.test', destination: 'bank' }, /only one of the three/],
  ...['', '*.a.test', 'https://a.test/SECRET', 'a.test,b.test', 'a.test:0', 'a.test:65536'].map((host) => [
    { host },
    /^host must/,
  ]),
  ...['a.test/SECRET', 'ftp://a.test/SECRET', 'http://a.test/a SECRET', 'http://a..test/SECRET'].map((url) => [
    { url },
    /^url must/,
  ]),
  [{ destination: 'bnak' }, /^destination must be the name of one in the config/],
  ...['', '2', '0s', '-1h', '366d', 'soon'].map((text) => [{ host: 'a.test', for: text }, /^for must be a duration/]),
  [{ host: 'a.test', reason: 'x'.repeat(501) }, /^reason must/],
])('%j is refused, without quoting it', (texts, message) => {
  expect(() => read(texts)).toThrow(message);
  expect(() => read(texts)).not.toThrow(/SECRET/);
});

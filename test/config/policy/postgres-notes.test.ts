import { parse } from 'pg-connection-string';
import { expect, test } from 'vitest';
import { needingRestart } from '../../../src/config/reload/restart.ts';
import { hostUrls } from '../../../src/config/schema/postgres-url.ts';
import { clientConfig } from '../../../src/queue/postgres/connection.ts';
import { load, notesOf, problemsOf } from '../load.ts';

const text = (url, more = {}) => JSON.stringify({ store: { url, ...more } });
const DB = 'postgres://app@db/app';

test.each([
  [DB, /no sslmode/],
  [`${DB}?sslmode=`, /no sslmode/],
  ['postgres://app@%2Frun,db/app', /no sslmode/],
  [`${DB}?sslmode=prefer`, /no falling back/],
  [`${DB}?sslmode=disabled`, /require TLS/],
  [`${DB}?sslmode=disable&schema=hooks`, /schema is ignored.*search_path/],
  [`${DB}?sslmode=disable&currentSchema=hooks`, /currentSchema is ignored.*search_path/],
  [`${DB}?sslmode=disable&dbname=other`, /dbname is ignored.*path/],
  ...['channel_binding', 'connect_timeout', 'pgbouncer', 'sslcrl', 'hostaddr', 'target_session_attrs'].map((name) => [
    `${DB}?sslmode=require&${name}=1`,
    new RegExp(`${name} is ignored`),
  ]),
  ['postgres://app:12?hunter2@db/app&sslmode=disable', /^(?!.*hunter2).*unusual name/],
])('%s gets a note, and no warning', async (url, note) => {
  const { notes, warnings } = await load(text(url));
  expect([notes.map(({ message }) => message), warnings]).toEqual([[expect.stringMatching(note)], []]);
});

test.each([
  [`${DB}?sslmode=disable`],
  [`${DB}?sslrootcert=system`],
  [`${DB}?ssl=true&application_name=a&options=-csearch_path%3Dhooks`],
  ['postgres://app@a:1,b:2/app?sslmode=require&target_session_attrs=read-write'],
  ['postgres://app@/app?host=/run/postgresql'],
  [DB, { PGSSLMODE: 'verify-full' }],
])('%s gets none', async (url, env = {}) => {
  expect(await notesOf(text(url), { env })).toEqual([]);
});

test.each([
  ['postgres://u:p,q@a:1,b,[::1]:3/app', ['a 1', 'b undefined', '::1 3']],
  ['postgres://u:p,q@/app?host=a,b&port=1,2', ['a 1', 'b 2']],
  ['postgres://u:p,q@/app?host=a,/run&port=7', ['a 7', '/run 7']],
])('the hosts of %s', async (url, hosts) => {
  expect(await problemsOf(text(url))).toEqual([]);
  const configs = hostUrls(url).map((each) => clientConfig({ url: each }, parse));
  expect(configs.map(({ host, port }) => `${host} ${port}`)).toEqual(hosts);
  for (const config of configs) expect(config).toMatchObject({ user: 'u', password: 'p,q', database: 'app' });
});

test.each([
  ['ssl=false', false],
  ['ssl=require', true],
])('%s is not passed on as a word', (query, ssl) => {
  expect(clientConfig({ url: `${DB}?${query}` }, parse).ssl).toBe(ssl);
});

test.each([
  [text('postgres://a,b,c,d,e,f,g,h,i/app'), /8 hosts at most/],
  [text('postgres://a:1,b:x/app'), /check the port/],
  [text('sqlite:a.db', { password: 'hunter2' }), /^(?!.*hunter2).*is for PostgreSQL/],
  [text(DB, { password: { file: 'gone.txt' } }), /store.password: .*no such file/],
])('%s is refused', async (config, problem) => {
  expect(await problemsOf(config)).toEqual([expect.stringMatching(problem)]);
});

test.each([
  [text('postgres://other:new@db/app'), []],
  [text(`${DB}?password=new`), []],
  [text(DB, { password: 'new' }), []],
  [text('postgres://app@db/other'), ['store']],
  [text(`${DB}?host=other`), ['store']],
  [text(DB, { queue: 'other' }), ['store']],
])('a change to %s needs a restart for %j', async (next, settings) => {
  expect(needingRestart(await load(text(DB)), await load(next))).toEqual(settings);
});

import { homedir } from 'node:os';
import { join } from 'node:path';
import Ajv from 'ajv/dist/2020.js';
import { expect, test } from 'vitest';
import { request } from '../support/client.ts';
import { admin, deliveries } from '../support/deliveries.ts';
import { startPostern, writeFiles } from '../support/postern.ts';
import { program, run } from '../support/programs.ts';
import { startReceiver } from '../support/receiver.ts';
import { until } from '../support/until.ts';

const TOOLS = join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'postern-tools');
const headers = { Authorization: `Bearer ${admin.token}` };

/** With deliveries of each status, so that answers have something in them. */
async function startFilled() {
  const receiver = await startReceiver([({ url }) => Number(url.slice(1))]);
  const app = await startReceiver([204], { tls: false });
  const events = ['delivery.delivered', 'delivery.dead', 'delivery.discarded'];
  const notify = { url: `http://127.0.0.1:${app.port}/events`, events };
  const postern = await startPostern({
    admin,
    defaults: { notify, delivery: { mode: 'async', schedule: ['1h'] } },
  });
  const send = (status) => postern.call(`http://hooks.test:${receiver.port}/${status}`, { body: '{}' });
  for (const status of [200, 400, 400, 400, 500]) expect((await send(status)).status).toBe(202);
  await until(async () => (await deliveries(postern, 'dead')).length === 3);
  return { postern, send, app, events };
}

async function validatorOf(postern) {
  const description = (await request(postern.adminPort, '/v1/openapi.json', { method: 'GET', headers })).json;
  const ajv = new Ajv({ strict: false, validateFormats: false });
  return { description, compile: ($ref) => ajv.compile({ components: description.components, $ref }) };
}

test('Schemathesis finds no fault in the API or its description', async () => {
  const { postern } = await startFilled();
  const ids = (await deliveries(postern, 'dead')).map(({ id }) => id);
  const real = ['getDelivery', 'replayDelivery', 'discardDelivery'].map(
    (name, i) => `[[operations]]\ninclude-operation-id = "${name}"\nparameters = { "path.id" = "${ids[i]}" }`,
  );
  // A schema can't say that a date exists, that a host is well formed, or that `since` comes before `until`.
  const filtered = `[[operations]]
    include-operation-id = ["listDeliveries", "replayDeliveries", "discardDeliveries", "createPause"]
    checks.positive_data_acceptance.expected-statuses = [200, 201, 400]`;
  writeFiles(postern.dir, { 'schemathesis.toml': [...real, filtered].join('\n') });
  const schemathesis = (...more) =>
    run(
      program('schemathesis', [join(TOOLS, 'schemathesis/bin')]),
      [
        ...['run', `http://127.0.0.1:${postern.adminPort}/v1/openapi.json`],
        ...['--header', `Authorization: ${headers.Authorization}`, '--checks', 'all', '--no-color'],
        ...['--phases', 'coverage,fuzzing', '--max-examples', '15', '--seed', '1', '--generation-database', 'none'],
        ...['--suppress-health-check', 'too_slow', ...more],
      ],
      { cwd: postern.dir, env: { PATH: process.env.PATH, HOME: postern.dir } },
    );
  // A tap's answer has no end, so it has the next test.
  expect(await schemathesis('--exclude-operation-id', 'tap')).toMatch(/\d{3,} generated, \d{3,} passed/);
}, 300_000);

test("a tap's lines are as described", async () => {
  const { postern, send } = await startFilled();
  const fits = (await validatorOf(postern)).compile('#/components/schemas/TapEvent');
  const tap = await fetch(`http://127.0.0.1:${postern.adminPort}/v1/tap`, { headers });
  await send(400);
  await until(async () => (await deliveries(postern, 'dead')).length === 4);
  const [text] = await Promise.all([tap.text(), postern.stop()]);
  const events = text.trim().split('\n').map(JSON.parse);
  expect(new Set(events.map(({ type }) => type))).toEqual(new Set(['call', 'attempt', 'end']));
  expect(events.filter((event) => !fits(event))).toEqual([]);
  expect(fits({ type: 'call' })).toBe(false);
});

test('the events that the app gets are as described', async () => {
  const { postern, app, events } = await startFilled();
  await request(postern.adminPort, '/v1/deliveries/discard?status=dead', { headers, body: '' });
  await until(() => app.requests.length >= 7);
  const { description, compile } = await validatorOf(postern);
  const bodies = app.requests.map(({ body }) => JSON.parse(body));
  expect(new Set(bodies.map(({ type }) => type))).toEqual(new Set(events));
  for (const body of bodies) {
    const fits = compile(description.webhooks[body.type].post.requestBody.content['application/json'].schema.$ref);
    expect([fits(body) || fits.errors, fits({ ...body, data: {} })]).toEqual([true, false]);
  }
});
